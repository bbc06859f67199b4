//! manetd's lines in a resolv.conf. Each follows a mark, so that they can be taken out whatever else has changed.

use std::net::{IpAddr, Ipv4Addr};

use ::resolv_conf::Config;

const MARK: &str = "# manetd added the next line, and removes it when it stops.\n";

fn parse(text: &str) -> Config {
    Config::parse_with_errors(text.as_bytes()).0
}

pub(super) fn search_list(text: &str) -> Vec<String> {
    parse(text).get_last_search_or_domain().cloned().collect()
}

pub(super) fn names_server(text: &str, server: IpAddr) -> bool {
    parse(text).nameservers.into_iter().any(|named| IpAddr::from(named) == server)
}

/// Of servers the first is asked first, and of search lists only the last counts. A search ends at a domain
/// whose servers are out of reach, so a host with no uplink searches the mesh's `domain` first.
pub(super) fn with_own_lines(text: &str, server: Ipv4Addr, domain: &str, is_first: bool) -> String {
    let mut search = search_list(text);
    search.retain(|other| other != domain && other != ".");
    search.insert(if is_first { 0 } else { search.len() }, domain.into());
    // A file that names no server means the one on this host.
    let implied =
        parse(text).nameservers.is_empty().then(|| format!("{MARK}nameserver 127.0.0.1\n"));
    let line_end = if text.is_empty() || text.ends_with('\n') { "" } else { "\n" };
    let (implied, search) = (implied.unwrap_or_default(), search.join(" "));
    // Other programs tell their own file by the comments at its top.
    let is_comment = |line: &&str| line.starts_with(['#', ';']) && line.ends_with('\n');
    let top = text.split_inclusive('\n').take_while(is_comment).map(str::len).sum();
    let (top, rest) = text.split_at(top);
    format!("{top}{MARK}nameserver {server}\n{implied}{rest}{line_end}{MARK}search {search}\n")
}

pub(super) fn without_own_lines(text: &str) -> String {
    let (mut lines, mut kept) = (text.split_inclusive('\n').peekable(), String::new());
    while let Some(line) = lines.next() {
        if line == MARK {
            lines.next_if(|next| next.starts_with("nameserver ") || next.starts_with("search "));
        } else {
            kept += line;
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hosts_own_servers_and_search_list_stay_in_use_and_come_back_as_they_were() {
        for (text, servers, search) in [
            ("# DHCP\nsearch home lan\nnameserver 192.0.2.1\n", "192.0.2.1", "home lan m"),
            ("domain home\r\nnameserver 192.0.2.1\r\noptions odd\r\n", "192.0.2.1", "home m"),
            ("search m .\n", "127.0.0.1", "m"),
            ("", "127.0.0.1", "m"),
        ] {
            let edited = with_own_lines(text, Ipv4Addr::new(10, 77, 0, 1), "m", false);
            let named = parse(&edited).nameservers.into_iter().map(|it| it.to_string());
            assert_eq!(Vec::from_iter(named), ["10.77.0.1", servers]);
            assert_eq!(search_list(&edited).join(" "), search);
            assert_eq!(edited.starts_with("# DHCP"), text.starts_with("# DHCP"));
            assert_eq!(without_own_lines(&edited), text);
        }
    }
}
