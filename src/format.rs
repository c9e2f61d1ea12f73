//! Figures as people read them.

pub(crate) const UNKNOWN: &str = "-";

/// `text` without anything that could steer a terminal or reorder a line.
pub fn printable(text: &str) -> String {
    let is_steering = |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if is_steering(c) { '\u{fffd}' } else { c }).collect()
}

/// With thousands separators.
pub(crate) fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

pub(crate) fn plural(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// Three significant digits, for a number below 1000.
fn three_digits(number: f64) -> String {
    let decimals = [99.95, 9.995].iter().take_while(|limit| number.abs() < **limit).count();
    format!("{number:.decimals$}")
}

fn in_units(mut number: f64, step: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while number.abs() >= 999.5 && unit + 1 < units.len() {
        number /= step;
        unit += 1;
    }
    if unit == 0 && number.fract() == 0.0 {
        format!("{number}{}", units[0])
    } else {
        three_digits(number) + units[unit]
    }
}

pub(crate) fn rate(per_second: f64) -> String {
    if per_second < 100.0 { in_units(per_second, 1.0, &[""]) } else { count(per_second.round() as u64) }
}

/// Such as 25.0k.
pub(crate) fn short(number: f64) -> String {
    in_units(number, 1000.0, &["", "k", "M", "G", "T"])
}

pub(crate) fn micros(us: f64) -> String {
    in_units(us, 1000.0, &["us", "ms", "s"])
}

pub(crate) fn seconds(seconds: f64) -> String {
    micros(seconds * 1e6)
}

pub(crate) fn bytes(bytes: u64) -> String {
    in_units(bytes as f64, 1024.0, &["B", "KiB", "MiB", "GiB", "TiB"])
}

/// Rounding never makes all or nothing out of nearly that.
pub(crate) fn percent(share: f64) -> String {
    let shown = if share > 0.0 && share < 1.0 { share.clamp(0.0001, 0.9999) } else { share };
    format!("{:.2}%", shown * 100.0)
}

pub(crate) fn or_unknown<T>(figure: Option<T>, show: impl Fn(T) -> String) -> String {
    figure.map_or(UNKNOWN.into(), show)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_round_without_misleading() {
        assert_eq!(
            [micros(0.314), micros(999.7), micros(12_345.0), micros(9e7)],
            ["0.31us", "1.00ms", "12.3ms", "90.0s"]
        );
        assert_eq!([count(1_234_567), bytes(8 << 20), percent(0.999_999)], ["1,234,567", "8.00MiB", "99.99%"]);
        assert_eq!(printable("a\x1b[2J\n"), "a\u{fffd}[2J\u{fffd}");
    }
}
