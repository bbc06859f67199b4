//! Compares values of TOML by what they mean.

use toml::de::DeValue;

/// Whether two texts are the same value, whatever their spaces, quotes and comments.
pub(super) fn is_same(one: &str, other: &str) -> bool {
    match (DeValue::parse(one), DeValue::parse(other)) {
        (Ok(one), Ok(other)) => is_equal(one.get_ref(), other.get_ref()),
        _ => one == other,
    }
}

fn is_equal(one: &DeValue, other: &DeValue) -> bool {
    use DeValue::{Array, Boolean, String, Table};
    match (one, other) {
        (String(one), String(other)) => one == other,
        (Boolean(one), Boolean(other)) => one == other,
        (Array(one), Array(other)) => {
            one.len() == other.len()
                && one.iter().zip(other.iter()).all(|(a, b)| is_equal(a.get_ref(), b.get_ref()))
        }
        (Table(one), Table(other)) => {
            one.len() == other.len()
                && one.iter().all(|(key, a)| {
                    let key: &str = key.get_ref();
                    other.get(key).is_some_and(|b| is_equal(a.get_ref(), b.get_ref()))
                })
        }
        _ => number(one).is_some_and(|one| Some(one) == number(other)),
    }
}

fn number(value: &DeValue) -> Option<f64> {
    match value {
        DeValue::Integer(it) => {
            i64::from_str_radix(it.as_str(), it.radix()).ok().map(|it| it as f64)
        }
        DeValue::Float(it) => it.as_str().parse().ok(),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_meaning_counts() {
        for (one, same, other) in [
            (r#"["x"]"#, "[\n  'x', # why\n]", "['x', 'y']"),
            ("2437", "2_437", "2412"),
            ("1.50", "1.5", "'1.5'"),
            ("{a=1,b=true}", "{ b = true, a = 0x1 }", "{a=1,b=false}"),
        ] {
            assert!(is_same(one, same) && !is_same(one, other), "{one}");
        }
    }
}
