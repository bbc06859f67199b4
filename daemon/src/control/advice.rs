//! What an operator can do about each fault that the node finds.

use std::fmt::Display;

use manet_problem::{Problem, problem};
use manet_proto::control::{Finding, Status};
use manet_proto::{Fault, LinkAddress, Mismatch};

const CLASH_FIX: &str = "Give one of the two another `address`, and restart its manetd.";

const KEY_FIX: &str = "If both belong in one mesh, copy its key file to the one that lacks it, \
                       and name that in `key_file`.\nThere, run `chown manetd` on it if the \
                       service runs, and `manetctl reload`.";

const ENCRYPTION_FIX: &str = "On the one that does not encrypt, put `encrypt = true` in the config, \
                              and run `manetctl reload`. An older release must be upgraded first.";

/// Explains a `fault` of the node that has this `status`.
pub(crate) fn finding(fault: Fault, status: &Status) -> Finding {
    match fault {
        Fault::Incompatible(node, mismatch) => {
            let (check, fix) = for_mismatch(mismatch, status);
            problem!("{node} is in range, but {mismatch}", "{fix}").finding(check)
        }
        Fault::OneWay { node, interface } => problem!(
            "the link to {node} is one-way: it is heard on {interface}, but does not answer",
            "Bring the two closer, or raise this node's `tx_power`. In ad hoc mode, check with \
             `iw dev {interface} link` that both are in one cell. Or it has this node in `block`."
        )
        .finding("one-way"),
        Fault::Mtu { node, interface, theirs, own } => problem!(
            "{node} has an MTU of {theirs}, and this node of {own}: large packets between them \
             are refused or cut up",
            "Give every mesh interface the same one, as with `ip link set {interface} mtu 1500`."
        )
        .finding("mtu"),
        Fault::DuplicateLinkAddress(address, [one, other]) => {
            duplicate_link_address(format_args!("{one} and {other}"), address).finding("mac-clash")
        }
        Fault::DuplicateAddress(node) => {
            let whose = if node == status.address { "this node's address" } else { "the address" };
            problem!("within the last ten minutes, two nodes had {whose} {node}", "{CLASH_FIX}")
                .finding("address-clash")
        }
    }
}

pub(crate) fn duplicate_link_address(nodes: impl Display, address: LinkAddress) -> Problem {
    problem!(
        "{nodes} have the same MAC address, {address}, so each takes frames for the other",
        "On one of them, give that interface another: `ip link set INTERFACE address \
         02:00:00:12:34:56`. A cloned system may set it in its network settings."
    )
}

/// The check that a mismatch belongs to, and its fix.
fn for_mismatch(mismatch: Mismatch, status: &Status) -> (&'static str, String) {
    let Status { protocol, prefix, .. } = status;
    let give_both = |what| format!("Give both {what}, and restart manetd.");
    match mismatch {
        Mismatch::WireVersion(_) => {
            ("version", "Upgrade manetd on the node that has the older release.".into())
        }
        Mismatch::Protocol(_) => {
            ("protocol", format!("{} This node runs {protocol}.", give_both("the same `protocol`")))
        }
        Mismatch::Prefix => (
            "prefix",
            format!("{} This node's is {prefix}.", give_both("an `address` in one prefix")),
        ),
        Mismatch::SameAddress | Mismatch::Duplicate => ("address-clash", CLASH_FIX.into()),
        Mismatch::Blocked => {
            ("block", "Take it out of that list, and run `manetctl reload`.".into())
        }
        Mismatch::NoKey | Mismatch::WrongKey | Mismatch::KeyNeeded => ("key", KEY_FIX.into()),
        Mismatch::NoEncryption | Mismatch::EncryptionNeeded => ("encrypt", ENCRYPTION_FIX.into()),
    }
}
