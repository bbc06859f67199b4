//! What an operator can do about each fault that the node finds.

use manet_problem::Problem;
use manet_proto::control::{Finding, Status};
use manet_proto::{Fault, Mismatch};

const CLASH_FIX: &str = "Give one of the two another `address`, and restart its manetd.";

const KEY_FIX: &str = "If both belong in one mesh, copy its key file to the one that lacks it, \
                       and name that in `key_file`.\nThere, run `chown manetd` on it if the \
                       service runs, and `manetctl reload`.";

/// Explains a `fault` of the node that has this `status`.
pub(crate) fn finding(fault: Fault, status: &Status) -> Finding {
    let (check, cause, fix) = match fault {
        Fault::Incompatible(node, mismatch) => {
            let (check, fix) = for_mismatch(mismatch, status);
            (check, format!("{node} is in range, but {mismatch}"), fix)
        }
        Fault::OneWay { node, interface } => (
            "one-way",
            format!(
                "the link to {node} is one-way: it is heard on {interface}, but does not answer"
            ),
            format!(
                "Bring the two closer, or raise this node's `tx_power`. In ad hoc mode, check \
                 with `iw dev {interface} link` that both are in one cell."
            ),
        ),
        Fault::Mtu { node, interface, theirs, own } => (
            "mtu",
            format!(
                "{node} has an MTU of {theirs}, and this node of {own}: large packets between \
                 them are refused or cut up"
            ),
            format!(
                "Give every mesh interface the same one, as with `ip link set {interface} mtu \
                 1500`."
            ),
        ),
        Fault::DuplicateAddress(node) => {
            let whose = if node == status.address { "this node's address" } else { "the address" };
            let cause = format!("within the last ten minutes, two nodes had {whose} {node}");
            ("address-clash", cause, CLASH_FIX.into())
        }
    };
    Problem::new(cause, fix).finding(check)
}

/// The check that a mismatch belongs to, and its fix.
fn for_mismatch(mismatch: Mismatch, status: &Status) -> (&'static str, String) {
    let Status { protocol, prefix, .. } = status;
    match mismatch {
        Mismatch::WireVersion(_) => {
            ("version", "Upgrade manetd on the node that has the older release.".into())
        }
        Mismatch::Protocol(_) => (
            "protocol",
            format!(
                "Give both the same `protocol`, and restart manetd. This node runs {protocol}."
            ),
        ),
        Mismatch::Prefix => (
            "prefix",
            format!(
                "Give both an `address` in one prefix, and restart manetd. This node's is \
                 {prefix}."
            ),
        ),
        Mismatch::SameAddress | Mismatch::Duplicate => ("address-clash", CLASH_FIX.into()),
        Mismatch::NoKey | Mismatch::WrongKey | Mismatch::KeyNeeded => ("key", KEY_FIX.into()),
    }
}
