//! Reads DNS queries for the mesh's domain, and writes their answers. It uses nothing else of the daemon, so
//! that it can be fuzzed alone.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use manet_proto::control::NameStatus;
use manet_proto::{Addresses, NodeId};
use simple_dns::rdata::{RData, SOA};
use simple_dns::{
    CLASS, Name, OPCODE, Packet, PacketFlag, QCLASS, QTYPE, Question, RCODE, ResourceRecord, TYPE,
};

/// The seconds for which a resolver may keep an answer, and the news that a name is unknown.
const TTL: u32 = 30;
const NEGATIVE_TTL: u32 = 5;

/// So many records fit the 512 bytes that every resolver takes, beside the longest name.
const MAX_RECORDS: usize = 8;

/// A node that has had a name gives way to one that is known to have it this much later, in milliseconds.
const SUPERSEDED_AFTER: u64 = 10_000;

/// Where a message's header counts the records after its questions.
const RECORD_COUNTS: std::ops::Range<usize> = 6..12;

pub(crate) struct Zone {
    /// In lower case, with no dot at its end.
    pub(crate) domain: String,
    pub(crate) mesh: Addresses,
}

/// What a query is about.
pub(crate) enum Subject {
    /// The domain itself, which has no address.
    Domain,
    /// The node with this label, if there can be one.
    Label(Option<String>),
    Address(NodeId),
    /// Anything outside the domain and the mesh's prefix.
    Foreign,
}

pub(crate) struct Query {
    id: u16,
    wants_recursion: bool,
    question: Question<'static>,
    /// The type that it asks for, as it came.
    kind: [u8; 2],
    pub(crate) subject: Subject,
}

impl Zone {
    /// `None` for anything but a standard query with one question. Nothing after that is read.
    pub(crate) fn read(&self, message: &[u8]) -> Option<Query> {
        let message = &mut message.to_vec();
        message.get_mut(RECORD_COUNTS)?.fill(0);
        // The parser refuses a type that it does not know. No node has a record of that, nor of this one.
        let field = type_field(message)?;
        let kind = *field;
        if QTYPE::try_from(u16::from_be_bytes(kind)).is_err() {
            *field = u16::from(TYPE::TXT).to_be_bytes();
        }
        let packet = Packet::parse(message).ok()?;
        let is_query =
            !packet.has_flags(PacketFlag::RESPONSE) && packet.opcode() == OPCODE::StandardQuery;
        let [question] = packet.questions.as_slice() else { return None };
        let is_internet = matches!(question.qclass, QCLASS::CLASS(CLASS::IN) | QCLASS::ANY);
        is_query.then(|| Query {
            id: packet.id(),
            kind,
            wants_recursion: packet.has_flags(PacketFlag::RECURSION_DESIRED),
            question: question.clone().into_owned(),
            subject: if is_internet { self.subject(&question.qname) } else { Subject::Foreign },
        })
    }

    fn subject(&self, name: &Name) -> Subject {
        let text = |label| String::from_utf8_lossy(label).to_ascii_lowercase();
        let labels = Vec::from_iter(name.as_bytes().map(text));
        let labels = Vec::from_iter(labels.iter().map(String::as_str));
        match labels.strip_suffix(Vec::from_iter(self.domain.split('.')).as_slice()) {
            Some([]) => Subject::Domain,
            Some(&[label]) => Subject::Label(Some(label.into())),
            Some(_) => Subject::Label(None),
            None => reversed(&labels)
                .and_then(|address| self.mesh.node_at(address))
                .map_or(Subject::Foreign, Subject::Address),
        }
    }

    /// The answer to `query`, where `nodes` are those that it is about.
    pub(crate) fn answer(&self, query: &Query, nodes: &[NameStatus]) -> Option<Vec<u8>> {
        let Query { question, subject, .. } = query;
        let mut reply = query.reply(match subject {
            Subject::Foreign => return query.failure(RCODE::Refused),
            Subject::Label(_) | Subject::Address(_) if nodes.is_empty() => RCODE::NameError,
            _ => RCODE::NoError,
        });
        reply.set_flags(PacketFlag::AUTHORITATIVE_ANSWER);
        let record = |data| ResourceRecord::new(question.qname.clone(), CLASS::IN, TTL, data);
        let records = self.records(subject, nodes).into_iter().map(record);
        reply.answers.extend(records.filter(|it| it.match_qtype(question.qtype)).take(MAX_RECORDS));
        if matches!(subject, Subject::Domain) && question.qtype == QTYPE::TYPE(TYPE::SOA) {
            reply.answers.push(self.authority());
        } else if reply.answers.is_empty() && matches!(subject, Subject::Domain | Subject::Label(_))
        {
            reply.name_servers.push(self.authority());
        }
        query.encode(&reply)
    }

    fn records(&self, subject: &Subject, nodes: &[NameStatus]) -> Vec<RData<'static>> {
        if let Subject::Address(_) = subject {
            let names = nodes.iter().map(|node| {
                format!("{}.{}", String::from_iter(node.name.as_host_name()), self.domain)
            });
            let pointer = |name: String| RData::PTR(Name::new_unchecked(&name).into_owned().into());
            return names.map(pointer).collect();
        }
        let data = |address| match address {
            IpAddr::V4(address) => RData::A(address.into()),
            IpAddr::V6(address) => RData::AAAA(address.into()),
        };
        nodes.iter().flat_map(|node| self.mesh.of(node.address)).map(data).collect()
    }

    /// It tells resolvers how long a name stays unknown (RFC 2308). No other server copies the zone.
    fn authority(&self) -> ResourceRecord<'_> {
        let domain = Name::new_unchecked(&self.domain);
        let (mname, rname) = (domain.clone(), domain.clone());
        let start =
            SOA { mname, rname, serial: 1, refresh: 0, retry: 0, expire: 0, minimum: NEGATIVE_TTL };
        ResourceRecord::new(domain, CLASS::IN, NEGATIVE_TTL, RData::SOA(start))
    }
}

impl Query {
    /// Its name and its type.
    pub(crate) fn question(&self) -> (String, [u8; 2]) {
        (self.question.qname.to_string().to_ascii_lowercase(), self.kind)
    }

    /// An answer with no records.
    pub(crate) fn failure(&self, code: RCODE) -> Option<Vec<u8>> {
        self.encode(&self.reply(code))
    }

    fn reply(&self, code: RCODE) -> Packet<'static> {
        let mut reply = Packet::new_reply(self.id);
        reply.questions.push(self.question.clone());
        if self.wants_recursion {
            reply.set_flags(PacketFlag::RECURSION_DESIRED | PacketFlag::RECURSION_AVAILABLE);
        }
        *reply.rcode_mut() = code;
        reply
    }

    fn encode(&self, reply: &Packet) -> Option<Vec<u8>> {
        let mut message = reply.build_bytes_vec_compressed().ok()?;
        *type_field(&mut message)? = self.kind;
        Some(message)
    }
}

impl Subject {
    /// Whether a node could be the answer.
    pub(crate) fn is_a_node(&self) -> bool {
        matches!(self, Self::Label(Some(_)) | Self::Address(_))
    }

    /// Those of the `known` nodes that this is about.
    pub(crate) fn among(&self, known: &[NameStatus]) -> Vec<NameStatus> {
        let matches = |node: &&NameStatus| match self {
            Self::Label(Some(label)) => node.name.as_host_name().eq(label.chars()),
            Self::Address(address) => {
                *address == node.address && node.name.as_host_name().next().is_some()
            }
            _ => false,
        };
        let mut nodes = Vec::from_iter(known.iter().filter(matches).cloned());
        let latest = nodes.iter().map(|node| node.age_ms).min().unwrap_or_default();
        nodes.retain(|node| node.age_ms - latest < SUPERSEDED_AFTER);
        nodes
    }
}

/// The type of a message's first question, which follows that one's name.
fn type_field(message: &mut [u8]) -> Option<&mut [u8; 2]> {
    const LONGEST_LABEL: u8 = 63;
    let mut at = RECORD_COUNTS.end;
    while let length @ 1.. = *message.get(at).filter(|&&length| length <= LONGEST_LABEL)? {
        at += 1 + usize::from(length);
    }
    message.get_mut(at + 1..)?.first_chunk_mut()
}

/// The address that a name under in-addr.arpa or ip6.arpa stands for.
fn reversed(labels: &[&str]) -> Option<IpAddr> {
    match *labels {
        [d, c, b, a, "in-addr", "arpa"] => {
            [a, b, c, d].join(".").parse::<Ipv4Addr>().ok().map(IpAddr::from)
        }
        [ref digits @ .., "ip6", "arpa"] if digits.len() == 32 => {
            let digits = String::from_iter(digits.iter().rev().copied());
            let bits = u128::from_str_radix(&digits, 16).ok().filter(|_| digits.len() == 32)?;
            Some(Ipv6Addr::from_bits(bits).into())
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use manet_proto::Text;

    use super::*;

    fn zone() -> Zone {
        let mesh = Addresses { address: "10.77.0.1/16".parse().unwrap(), prefix6: None };
        Zone { domain: "mesh.internal".into(), mesh }
    }

    fn query(name: &str) -> Vec<u8> {
        let mut query = Packet::new_query(7);
        let name = Name::new_unchecked(name);
        query.questions.push(Question::new(name, QTYPE::ANY, QCLASS::ANY, false));
        query.build_bytes_vec().unwrap()
    }

    fn node(host: u8, name: &str, age_ms: u64) -> NameStatus {
        NameStatus { address: Ipv4Addr::new(10, 77, 0, host).into(), name: Text::new(name), age_ms }
    }

    #[test]
    fn a_name_belongs_to_the_nodes_that_had_it_last_however_they_spell_it() {
        let known = [node(2, "Tent 1", 60_000), node(3, "tent-1", 0), node(4, "tent.1", 900)];
        let subject = zone().read(&query("TENT-1.Mesh.internal")).unwrap().subject;
        assert_eq!(subject.among(&known), known[1..]);
    }

    #[test]
    fn a_damaged_query_gets_no_answer_or_a_short_one_that_is_never_answered_in_turn() {
        let known = Vec::from_iter((2..40).map(|host| node(host, "pi", 0)));
        let (zone, mut rng, mut answered) = (zone(), fastrand::Rng::with_seed(1), 0);
        for name in ["pi.mesh.internal", "2.0.77.10.in-addr.arpa"].repeat(50_000) {
            let mut message = query(name);
            let length = message.len();
            (0..rng.u8(..4)).for_each(|_| message[rng.usize(..length)] = rng.u8(..));
            message.truncate(rng.usize(..4 * length));
            let Some(query) = zone.read(&message) else { continue };
            let answer = zone.answer(&query, &query.subject.among(&known)).unwrap();
            assert!(answer.len() <= 512 && zone.read(&answer).is_none(), "{message:?}");
            answered += 1;
        }
        assert!(answered > 10_000);
    }
}
