//! The workload files that are built in: those of the `presets` folder, and one for each row of Twitter's table.

use crate::error::{Result, unknown};

macro_rules! presets {
    (
        files: [$($name:literal),+ $(,)?]
        twitter: [$((
            $cluster:literal, $summary:literal, $keys:literal, $key_size:literal, $value_size:literal, $rate:literal,
            $dist:literal, $mix:literal, $ttl:literal $(, $more:expr)?
        ),)+]
    ) => { [
        $(($name, include_str!(concat!("../../presets/", $name, ".toml"))),)+
        $((concat!("twitter-", $cluster), concat!(
            "description = \"Twitter's cache cluster ", $cluster, ": ", $summary, "\"\n",
            "# Source: stat/2020Mar.md in twitter/cache-trace, by Juncheng Yang, Yao Yue and K. V. Rashmi ",
            "(OSDI 2020), CC-BY 4.0.\n",
            "# Approximates: every key and value has the cluster's mean size, and keys are drawn independently. ",
            "The number of\n",
            "# keys and the shape of the gaps are skewer's choice. The source leaves out rare operations and TTLs.\n",
            "# A gets with its cas counts as one cas, and a prepend as an append.\n",
            "\nkeys = \"", $keys, "\"",
            "\nkey_size = ", $key_size,
            "\nvalue_size = ", $value_size,
            "\nrate = ", $rate,
            "\ndist = \"", $dist, "\"",
            "\nmix = \"", $mix, "\"",
            "\nttl = \"", $ttl, "\"\n",
            $($more)?
        )),)+
    ] };
}

/// Puts a cluster's increments in a key space of their own, where its values are too long to be numbers.
macro_rules! counters_apart {
    ($incr_weight:literal, $other_weight:literal, $other_mix:literal) => {
        concat! {
            "\n[[space]]\nname = \"values\"\nweight = ", $other_weight, "\nmix = \"", $other_mix, "\"\n",
            "\n[[space]]\nname = \"counters\"\nweight = ", $incr_weight, "\nmix = \"incr\"\n",
            "value_format = \"number\"\nvalue_size = 8\n",
        }
    };
}

/// The built-in workload files, each as its name and its text.
pub const PRESETS: &[(&str, &str)] = &presets! {
    files: [
        "etc", "hoagie", "ycsb-a", "ycsb-b", "ycsb-c", "ycsb-redis-a", "ycsb-redis-b", "ycsb-redis-c",
        "ycsb-redis-d", "ycsb-redis-f", "crawl",
    ]
    // From stat/2020Mar.md in twitter/cache-trace (Yang, Yue and Rashmi, CC-BY 4.0), which lacks figures for clusters
    // 5, 43 and 46. It gives no key counts: those here keep each data set within about 250MB.
    //
    // Cluster, summary, keys, key size, value size, requests per second, distribution, mix, TTLs, and any more TOML.
    twitter: [
        (1, "only reads, strong skew", "100k", 80, 267, 11400, "zipf:2.6774",
            "get=99", "240s"),
        (2, "only reads, strong skew", "100k", 21, 68, 12150, "zipf:1.4908",
            "get=100", "4d=59,2d=41"),
        (3, "only reads, strong skew", "100k", 19, 120, 1360, "zipf:1.6414",
            "get=99", "7d"),
        (4, "large values, short TTLs", "100k", 67, 2439, 5260, "zipf:1.1004",
            "get=93,set=7", "60s=39,300s=24,1h=13,600s=12,4h=9,1d=3"),
        (6, "mostly reads, strong skew", "100k", 44, 252, 12610, "zipf:1.882",
            "get=98,set=2", "520s=3,510s=3,490s=3,590s=3,540s=3,550s=3,570s=2,500s=2,580s=2,596s=2"),
        (7, "mostly reads, some skew", "100k", 17, 1936, 1620, "zipf:1.0666",
            "get=82,set=18", "6480s=28,6120s=24,6840s=23,5760s=13,2h=12"),
        (8, "reads and writes, strong skew, large values", "10k", 23, 9497, 2110, "zipf:1.7366",
            "set=50,get=50", "1380s=95,1379s=5"),
        (9, "only reads, strong skew", "100k", 32, 39, 18830, "zipf:1.6796",
            "get=99", "2h=79,5040s=2,3960s=2,6840s=2,5760s=2,4320s=2,6480s=2,5400s=2,6120s=2,4680s=2"),
        (10, "reads and writes, no skew", "100k", 22, 2333, 220, "uniform",
            "add=50,get=50", "2h"),
        (11, "reads with cas, strong skew", "100k", 24, 170, 4160, "zipf:1.4891",
            "get=96,add=2,cas=1", "5d=97,20s=3"),
        (12, "mostly writes, little skew", "100k", 44, 1030, 4360, "zipf:0.3048",
            "set=80,get=20", "300s=98,299s=2"),
        (13, "reads and writes, little skew, large values", "10k", 44, 4266, 1340, "zipf:0.4565",
            "get=38,set=62", "300s=97,299s=3"),
        (14, "many deletes", "100k", 96, 414, 5810, "zipf:1.2959",
            "get=65,delete=22,set=13", "1d"),
        (15, "only writes, little skew", "100k", 18, 102, 9020, "zipf:0.0242",
            "set=100", "30s"),
        (16, "mostly reads, strong skew", "100k", 18, 115, 17510, "zipf:1.7862",
            "get=93,set=4,add=1", "1h"),
        (17, "only reads, strong skew", "100k", 19, 212, 350, "zipf:2.1106",
            "get=99", "5d"),
        (18, "reads with cas, strong skew", "100k", 18, 37, 26400, "zipf:2.0994",
            "get=96,add=1,cas=1", "12h"),
        (19, "mostly reads, some skew", "100k", 42, 101, 3310, "zipf:0.735",
            "get=75,set=25", "27000s=8,26640s=7,23760s=7,25920s=7,24120s=7,7h=7,25560s=7,24480s=7,24840s=7,26280s=6"),
        (20, "mostly reads, strong skew", "100k", 26, 55, 5630, "zipf:1.3699",
            "get=96,add=3", "5d"),
        (21, "only writes, little skew", "100k", 25, 1, 2180, "zipf:0.0521",
            "add=100", "7920s=62,10s=23,900s=14"),
        (22, "counters, some skew", "100k", 54, 4, 3240, "zipf:0.7624",
            "get=72,incr=18,set=10", "1d=85,1h=11,1800s=3",
            "value_format = \"number\"\n"),
        (23, "counters, little skew", "100k", 35, 224, 8690, "zipf:0.274",
            "set=31,get=36,incr=30,delete=2", "120s=93,2700s=5,5s=3",
            counters_apart!(30, 69, "set=31,get=36,delete=2")),
        (24, "only reads, strong skew", "100k", 32, 699, 5290, "zipf:1.3726",
            "get=99", "14d=71,60s=19,30d=3,1d=2,1h=2"),
        (25, "reads with cas, some skew", "100k", 49, 28, 18970, "zipf:0.9929",
            "get=95,add=2,cas=2", "30d"),
        (26, "mostly reads, little skew", "100k", 122, 1745, 250, "zipf:0.6299",
            "get=71,set=29", "60s=67,120s=10,360s=9,600s=6,660s=3,180s=2"),
        (27, "mostly reads, some skew", "100k", 66, 8, 24550, "zipf:1.065",
            "get=85,set=15", "8000640s=28,1d=25,1h=20,4h=18,6h=6,12h=2"),
        (28, "mostly reads, strong skew", "100k", 45, 85, 9050, "zipf:1.503",
            "get=91,set=3,add=3", "3h=56,103680s=43"),
        (29, "mostly reads, strong skew", "100k", 36, 799, 10730, "zipf:1.2323",
            "get=86,set=13", "1h=67,2h=33"),
        (30, "only reads, strong skew", "100k", 22, 689, 3850, "zipf:1.4259",
            "get=99", "12h=36,36720s=4,42480s=4,34920s=3,38160s=3,41400s=3,11h=3,40680s=3,42120s=3,42840s=3"),
        (31, "mostly writes, no skew", "100k", 41, 15, 2520, "uniform",
            "set=94,get=6", "60s"),
        (32, "mostly writes, no skew", "100k", 41, 138, 7350, "uniform",
            "set=98,get=2", "60s"),
        (33, "mostly reads, strong skew", "100k", 24, 1118, 10530, "zipf:1.354",
            "get=99,set=1",
            "38520s=5,40320s=5,42120s=4,41760s=4,41400s=4,39240s=4,40680s=4,38160s=4,35280s=4,39960s=4"),
        (34, "mostly reads, some skew", "100k", 33, 322, 3400, "zipf:1.1401",
            "get=94,set=6", "38160s=4,37800s=4,39960s=4,35280s=4,40320s=4,38520s=4,34920s=4,10h=4,36360s=3,37440s=3"),
        (35, "mostly reads, no skew", "100k", 19, 1796, 3060, "uniform",
            "get=96,set=4", "60s"),
        (36, "reads with cas, strong skew", "100k", 23, 78, 9080, "zipf:1.2169",
            "get=93,add=4,cas=1", "30d"),
        (37, "reads and writes, little skew, large values", "10k", 72, 20134, 4150, "zipf:0.4251",
            "set=37,get=63", "20s=91,300s=6,2h=2,600s=1"),
        (38, "mostly writes, no skew", "100k", 41, 185, 2520, "uniform",
            "set=94,get=6", "60s"),
        (39, "mostly writes, no skew", "100k", 41, 80, 2520, "uniform",
            "set=94,get=6", "60s"),
        (40, "reads and writes, some skew", "100k", 44, 155, 6260, "zipf:0.8551",
            "set=50,get=50", "8h=95,1d=5"),
        (41, "reads and writes, some skew", "100k", 44, 171, 5180, "zipf:0.8542",
            "get=50,set=50", "8h=95,1d=5"),
        (42, "mostly reads, strong skew, large values", "10k", 40, 4703, 6840, "zipf:1.5974",
            "get=96,add=4", "600s=82,300s=16,6h=2"),
        (44, "mostly reads, strong skew", "100k", 25, 22, 9410, "zipf:1.4084",
            "get=98,add=1", "30d"),
        (45, "mostly reads, little skew", "100k", 10, 120, 330, "zipf:0.6372",
            "add=15,get=85", "15d"),
        (47, "only reads, strong skew", "100k", 44, 267, 9540, "zipf:2.0637",
            "get=100", "2d"),
        (48, "reads and writes, some skew", "100k", 44, 70, 1840, "zipf:0.8191",
            "set=35,get=65", "1d"),
        (49, "reads and writes, strong skew, large values", "10k", 44, 10658, 1250, "zipf:1.5095",
            "set=43,get=57", "1d"),
        (50, "reads and writes, strong skew, large values", "1k", 18, 67485, 240, "zipf:1.2816",
            "get=52,set=48", "900s=73,1200s=24,1199s=3"),
        (51, "mostly reads, strong skew", "100k", 44, 221, 10400, "zipf:1.9745",
            "get=90,set=10", "2d"),
        (52, "reads with cas, strong skew", "100k", 20, 273, 24250, "zipf:1.2117",
            "get=91,add=4,cas=2", "1d=65,14d=27,12h=7"),
        (53, "appends, strong skew, large values", "10k", 36, 9213, 1380, "zipf:1.2061",
            "get=89,set=3,append=9", "30d=66,21d=34"),
        (54, "mostly reads, strong skew", "100k", 19, 246, 650, "zipf:1.611",
            "get=97,set=3", "13680s=13,11880s=13,12240s=13,14040s=12,12600s=12,12960s=12,13320s=11,4h=7,11520s=6"),
    ]
};

/// The text of a built-in workload file.
///
/// # Errors
/// If there is none of this name.
pub fn preset(name: &str) -> Result<&'static str> {
    let found = PRESETS.iter().find(|(own, _)| *own == name).map(|(_, text)| *text);
    found.ok_or_else(|| unknown("preset", name, &PRESETS.iter().map(|(name, _)| *name).collect::<Vec<_>>()))
}

#[cfg(test)]
mod tests {
    use crate::workload::Workload;

    /// The figures are typed from the source, in its own units.
    #[test]
    fn twitters_clusters_have_the_published_figures() {
        for (cluster, key_size, value_size, rate, dist, mix, ttl) in [
            (4, 67, 2439, "5.26k", "zipf:1.1004", "get=93,set=7", "60s=39,300s=24,1h=13,600s=12,4h=9,1d=3"),
            (7, 17, 1936, "1.62k", "zipf:1.0666", "get=82,set=18", "1.8h=28,1.7h=24,1.9h=23,1.6h=13,2h=12"),
            (10, 22, 2333, "0.22k", "uniform", "add=50,get=50", "2h"),
            (52, 20, 273, "24.25k", "zipf:1.2117", "get=91,add=4,cas=2", "1d=65,14d=27,12h=7"),
            (53, 36, 9213, "1.38k", "zipf:1.2061", "get=89,set=3,append=9", "30d=66,21d=34"),
        ] {
            let published = Workload::from_toml(&format!(
                "key_size = {key_size}\nvalue_size = {value_size}\nrate = '{rate}'\ndist = '{dist}'\nmix = '{mix}'\nttl = '{ttl}'"
            ));
            let preset = Workload::load(&format!("twitter-{cluster}")).unwrap();
            assert_eq!(Ok(Workload { description: None, keys: Workload::default().keys, ..preset }), published);
        }
    }

    /// The source has `set:0.31 get:0.36 incr:0.30 delete:0.02`, on values of 224 bytes.
    #[test]
    fn counters_in_a_space_of_their_own_keep_the_published_mix() {
        use crate::operation::Op;
        let workload = Workload { seed: Some(1), ..Workload::load("twitter-23").unwrap() };
        let ops: Vec<Op> = workload.requests().unwrap().take(49_500).map(|request| request.op).collect();
        for (op, expected) in [(Op::Set, 15_500), (Op::Get, 18_000), (Op::Incr, 15_000), (Op::Delete, 1000)] {
            assert!(ops.iter().filter(|own| **own == op).count().abs_diff(expected) < 400, "{op:?}");
        }
    }
}
