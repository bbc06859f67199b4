//! What the kernel's own news looks like behind the filter.

use std::process::Command;

use nix::sched::{CloneFlags, unshare};

use super::*;

fn ip(commands: &str) {
    for command in commands.lines() {
        let done = Command::new("ip").args(command.split_whitespace()).output().unwrap();
        assert!(done.status.success(), "{command}: {}", String::from_utf8_lossy(&done.stderr));
    }
}

/// The news of these commands. A rule, which always passes, marks their end.
async fn news_of(changes: &mut Changes, commands: &str) -> Vec<HostChange> {
    ip(commands);
    ip("rule add to 192.0.2.1 table 9");
    let mut news = Vec::new();
    while !matches!(news.last(), Some(HostChange::Rule { .. })) {
        news.extend(changes.next().await.unwrap());
    }
    news.pop();
    news
}

fn watching(interests: Interests) -> Changes {
    unshare(CloneFlags::CLONE_NEWNET).expect("`make test` lends the privilege");
    ip("link set lo up");
    let mut changes = Changes::open().unwrap();
    changes.watch(interests).unwrap();
    changes
}

#[tokio::test]
async fn only_interfaces_of_interest_are_heard_of() {
    let names = ["wlan0", "wlx001122334455", "eth0"].map(String::from).into();
    let mut changes = watching(Interests { names, indices: vec![900], ..Interests::default() });
    for (name, index, is_heard) in [
        ("wlan0", 100, true),
        ("wlan01", 200, false),
        ("wlan", 300, false),
        ("wlx001122334455", 400, true),
        ("wlx001122334456", 500, false),
        ("eth0", 600, true),
        ("veth0", 900, true),
    ] {
        let news =
            news_of(&mut changes, &format!("link add {name} index {index} type bridge")).await;
        assert_eq!(news.contains(&HostChange::Lost(index)), is_heard, "{name}");
        assert_eq!(news.is_empty(), !is_heard, "{name}");
    }
}

#[tokio::test]
async fn only_routes_that_overlap_a_prefix_of_interest_are_heard_of() {
    let prefixes = ["192.168.0.0/16", "fd00:4::/64"].map(|text| text.parse().unwrap()).into();
    let mut changes = watching(Interests { prefixes, ..Interests::default() });
    for (route, is_heard) in [
        ("default", true),
        ("192.0.0.0/8", true),
        ("192.168.7.7/32", true),
        ("192.169.0.0/16", false),
        ("10.0.0.0/8", false),
        ("192.168.8.0/24 proto 77", false),
        ("fd00::/8", true),
        ("fd00:4::5/128", true),
        ("fd00:5::/64", false),
    ] {
        let news = news_of(&mut changes, &format!("route add {route} dev lo table 9")).await;
        assert_eq!(!news.is_empty(), is_heard, "{route}");
    }
    let news = news_of(&mut changes, "route delete 192.168.8.0/24 table 9").await;
    assert!(matches!(news[..], [HostChange::RouteGone(_)]));
}
