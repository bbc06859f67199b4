//! The prefixes outside the mesh that a node announces or reaches.

use std::net::IpAddr;

use ipnet::IpNet;
use manet_problem::{Problem, problem};
use manet_proto::Addresses;
use manet_proto::wire::MAX_PREFIXES;
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use crate::values::checked;
use crate::{Document, Mistake};

/// A prefix that a node leads to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Announced {
    /// The prefix.
    pub prefix: IpNet,
    /// Addresses in it, of which one must answer pings, unless there are none.
    pub checks: Vec<IpAddr>,
    /// The interfaces by which the host must lead there, unless any will do.
    pub only_by: Option<Vec<String>>,
}

impl Announced {
    pub(crate) fn new(prefix: IpNet) -> Self {
        Self { prefix, checks: Vec::new(), only_by: None }
    }
}

/// An address as it is written.
pub(crate) struct Check(pub(crate) IpAddr);

impl<'de> Deserialize<'de> for Check {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        checked(from, |text| {
            let fix = "Write an IPv4 or IPv6 address: names cannot be looked up while the uplink is down.";
            text.parse().map(Self).map_err(|_| problem!("{text:?} is not an address", "{fix}"))
        })
    }
}

/// Checks `announce`, `reach` or `multicast`, and leaves out repeats.
pub(crate) fn outside<'a, T>(
    written: &'a [Spanned<T>],
    mesh: Addresses,
    document: &Document,
) -> Result<Vec<IpNet>, Mistake>
where
    IpNet: From<&'a T>,
{
    let mut prefixes = Vec::new();
    for entry in written {
        let prefix = IpNet::from(entry.get_ref());
        let problem = if prefixes.contains(&prefix) {
            continue;
        } else if mesh.own_like(prefix.addr()).is_none() {
            problem!(
                "{prefix} needs IPv6, which is off",
                "Add a line such as prefix6 = \"fd77::/64\", on every node."
            )
        } else if let Some(own) = mesh.own().find(|own| own.contains(&prefix)) {
            Problem::new(
                format!("{prefix} is inside the mesh's prefix {}", own.trunc()),
                "Give that network, or the mesh, other addresses.",
            )
        } else if prefixes.len() == MAX_PREFIXES {
            problem!(
                "the list has more than {MAX_PREFIXES} prefixes",
                "Replace several by one that holds them."
            )
        } else {
            prefixes.push(prefix);
            continue;
        };
        return Err(document.mistake(Some(entry.span()), problem));
    }
    Ok(prefixes)
}

/// Gives each check to the longest of `prefixes` that holds its address.
pub(crate) fn with_checks(
    prefixes: Vec<IpNet>,
    checks: &[Spanned<Check>],
    document: &Document,
) -> Result<Vec<Announced>, Mistake> {
    let mut all: Vec<Announced> = prefixes.into_iter().map(Announced::new).collect();
    for check in checks {
        let Check(address) = *check.get_ref();
        let holders = all.iter_mut().filter(|announced| announced.prefix.contains(&address));
        let Some(holder) = holders.max_by_key(|announced| announced.prefix.prefix_len()) else {
            let problem = problem!(
                "{address} is in no prefix of `announce`",
                "Check an address that the uplink leads to."
            );
            return Err(document.mistake(Some(check.span()), problem));
        };
        holder.checks.push(address);
    }
    Ok(all)
}
