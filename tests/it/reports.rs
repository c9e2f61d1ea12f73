//! What the pages of comparisons, differences and goals lead with and draw.

use tempfile::TempDir;

use crate::support::*;

/// The text and the HTML of a command's page.
fn page(line: &str) -> (Finished, String) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("page.html");
    let finished = skewer(&format!("{line} --html {}", shown(&path))).exits(0);
    (finished, std::fs::read_to_string(path).unwrap())
}

/// The colour of each legend entry of this name.
fn colors<'a>(html: &'a str, name: &str) -> Vec<&'a str> {
    let ending = format!("\"></i>{name}</span>");
    html.match_indices(&ending).map(|(end, _)| &html[end - 7..end]).collect()
}

#[test]
fn a_comparison_leads_with_the_figure_that_differs() {
    let (finished, html) = page("compare local:builtin -n 20k --keys 10k -P 1 -P 16");
    assert!(finished.stdout.lines().next().unwrap().contains("requests/s with pipeline"), "{}", finished.stdout);
    assert!(html.contains("Requests per second by requests sent"));
    page("compare local:builtin --keys 1k -d 300ms --rate 1k --rate 2k").0.says("Result p99 latency").says("over time");

    let (finished, html) = page("compare local:redis -n 20k --keys 10k --dist uniform --dist hotspot:1%,50%");
    finished
        .says("Result hit ratio")
        .says("Hit ratio by requests sent")
        .says("1.00% with uniform; 50.00% with hotspot");
    let [uniform, hot] = ["uniform", "hotspot:0.01,0.5"].map(|name| colors(&html, name));
    assert!(uniform.len() == 4 && uniform.iter().all(|color| *color == uniform[0]) && !hot.contains(&uniform[0]));
    assert!(html.contains(&format!("<polyline class=\"predicted\" stroke=\"{}\"", hot[0])));
}

#[test]
fn goals_are_drawn_and_the_skew_is_explained() {
    let (finished, html) = page("run local:builtin --keys 1k -n 2k --dist hotspot:1%,80% --slo 'p99<9s,hit_ratio>5%'");
    finished.says("the hottest 1% of the keys (10) get 80.00% of the requests");
    assert_eq!(html.matches("<path class=\"goal\"").count(), 3);
    page("search local:builtin --keys 10 --rates 100,200 -d 200ms --slo 'p99<9s'").0.says("- goal p99<9s");
}

#[test]
fn each_variant_of_a_comparison_is_set_against_the_goal() {
    let folder = TempDir::new().unwrap();
    let saved = shown(&folder.path().join("both.json"));
    // From a cold cache, 10 keys are nearly always found and a million nearly never.
    let line = format!("compare local:builtin --dist uniform --keys 10 --keys 1M -n 2k --json {saved}");
    skewer(&format!("{line} --slo 'hit_ratio>50%'"))
        .exits(3)
        .says("hit_ratio>50%,errors<=0.1% is met with keys 10 ")
        .says("keys 1M: missed the goal hit_ratio>50%")
        .says("- goal hit_ratio>50%");
    skewer(&format!("report {saved} --slo 'p99<1us'")).exits(3).says("is met by no variant");
    let (finished, html) = page(&format!("report {saved} --slo 'p99<9s'"));
    finished.exits(0).says("is met with keys 10; keys 1M");
    assert!(html.contains(">goal p99&lt;9s</text>"));

    let mut stopped: serde_json::Value = serde_json::from_str(&std::fs::read_to_string(&saved).unwrap()).unwrap();
    stopped["interrupted"] = true.into();
    let stopped = write_file(&folder, "stopped.json", stopped.to_string());
    skewer(&format!("report {stopped} --slo 'p99<9s'")).exits(1).says("cannot pass");
}

#[test]
fn a_difference_names_its_sides_and_does_not_judge_a_percentile_of_few_samples() {
    let folder = TempDir::new().unwrap();
    let old = shown(&folder.path().join("before.json"));
    skewer(&format!("run local:builtin --keys 10 -n 2k --json {old}")).exits(0);
    let mut slower: serde_json::Value = serde_json::from_str(&std::fs::read_to_string(&old).unwrap()).unwrap();
    slower["latency_us"]["p999"] = 9e9.into();
    let new = write_file(&folder, "after.json", slower.to_string());
    let (finished, html) = page(&format!("diff {old} {new} --fail-on-regression"));
    finished.says("no significant change").says("too few samples").says("before.json").says("1 run on local:builtin");
    assert!(html.contains("after.json") && html.contains("<polyline"));

    slower["latency_us"]["p99"] = 9e9.into();
    let new = write_file(&folder, "after.json", slower.to_string());
    skewer(&format!("diff {old} {new} --fail-on-regression")).exits(3).says("worse: p99 ").never_says("with different");

    slower["settings"]["keys"] = 20.into();
    let new = write_file(&folder, "after.json", slower.to_string());
    skewer(&format!("diff {old} {new}")).exits(0).says("with different workloads, worse: p99 ");
}

#[test]
fn a_comparison_with_long_labels_fits_80_columns() {
    let finished = skewer("compare local:builtin --keys 1k -n 2k -P 1 -P 16 --memory 8mb --memory 32mb").exits(0);
    assert!(finished.stdout.lines().all(|line| line.chars().count() <= 80), "{}", finished.stdout);
}

#[test]
fn clean_says_that_keys_are_left_and_predict_that_its_sizes_are_ideal() {
    let server = Server::redis("");
    skewer(&format!("populate {} --keys 300", server.url)).exits(0);
    skewer(&format!("clean {} --keys 100", server.url)).exits(0).says("Still stored: 200 keys");
    skewer(&format!("clean {} --keys 300", server.url)).exits(0).never_says("Still stored");
    skewer("predict --keys 1k -n 1k --memory 100kb").exits(0).says("add --policy redis-lru");
}
