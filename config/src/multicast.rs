//! The multicast groups that cross the mesh, and the limit on their rate.

use std::net::IpAddr;

use ipnet::IpNet;
use manet_problem::{Problem, problem};
use serde::de::Error;
use serde::de::value::StrDeserializer;
use serde::{Deserialize, Deserializer};

use crate::values::Prefix;

/// The highest `multicast_limit`. All of a node's groups together get half as much again.
const MAX_LIMIT: u8 = 100;

/// One group, or a prefix of groups, as it is written.
pub(crate) struct Groups(IpNet);

impl<'de> Deserialize<'de> for Groups {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let text = String::deserialize(from)?;
        let prefix = match text.parse::<IpAddr>() {
            Ok(group) => group.into(),
            Err(_) => Prefix::deserialize(StrDeserializer::<D::Error>::new(&text))?.0,
        };
        if prefix.network().is_multicast() && prefix.broadcast().is_multicast() {
            return Ok(Self(prefix));
        }
        Err(D::Error::custom(problem!(
            "{text} has addresses that are not multicast groups",
            "Name groups within 224.0.0.0/4 or ff00::/8, as in \"239.0.0.0/8\" or \"224.0.0.251\"."
        )))
    }
}

impl From<&Groups> for IpNet {
    fn from(groups: &Groups) -> Self {
        groups.0
    }
}

pub(crate) fn limit<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u8>, D::Error> {
    let written = i64::deserialize(from)?;
    let limit = u8::try_from(written).ok().filter(|limit| (1..=MAX_LIMIT).contains(limit));
    let cause = format!("{written} packets a second is no limit that a mesh can keep");
    limit
        .map(Some)
        .ok_or_else(|| D::Error::custom(Problem::new(cause, format!("Use 1 to {MAX_LIMIT}."))))
}
