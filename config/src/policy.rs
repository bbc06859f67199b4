//! Where manetd's routes and rules go among the host's.

use std::ops::RangeInclusive;

use manet_problem::problem;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

/// The number of the kernel's main routing table.
pub const MAIN_TABLE: u32 = 254;

/// The priority of the kernel's rule for that table.
pub const MAIN_PRIORITY: u32 = 32_766;

/// How many tables manetd may need, and how many priorities of rules, each in a row.
pub const POLICY_SPAN: u32 = 5;

/// The kernel's own tables: `default`, `main` and `local`.
const KERNEL_TABLES: RangeInclusive<u32> = 253..=255;

/// What the operator has chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Policy {
    /// The first of manetd's tables. Without one, routes to nodes are in the main table.
    pub table: Option<u32>,
    /// The priority of its first rule. Without one, its rules keep ahead of other programs'.
    pub rule_priority: Option<u32>,
}

pub(crate) fn table<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u32>, D::Error> {
    let written = i64::deserialize(from)?;
    let is_free = |&first: &u32| {
        let last = first.checked_add(POLICY_SPAN - 1);
        last.is_some_and(|last| last < *KERNEL_TABLES.start() || first > *KERNEL_TABLES.end())
    };
    match u32::try_from(written) {
        Ok(MAIN_TABLE) => Ok(None),
        Ok(first @ 1..) if is_free(&first) => Ok(Some(first)),
        _ => Err(D::Error::custom(problem!(
            "manetd cannot have the {POLICY_SPAN} tables from {written} on",
            "Use {MAIN_TABLE} for the main table, or a number such as 77. The tables 0, 253 and \
             255 are the kernel's."
        ))),
    }
}

pub(crate) fn rule_priority<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u32>, D::Error> {
    let (written, last) = (i64::deserialize(from)?, MAIN_PRIORITY - POLICY_SPAN);
    match u32::try_from(written) {
        Ok(first) if (1..=last).contains(&first) => Ok(Some(first)),
        _ => Err(D::Error::custom(problem!(
            "manetd's rules cannot begin at the priority {written}",
            "Use 1 to {last}, so that all {POLICY_SPAN} come before the main table's."
        ))),
    }
}
