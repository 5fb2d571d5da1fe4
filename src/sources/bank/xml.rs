//! Parses XML, within bounds on the time and memory that any file can cost.

use std::collections::BTreeSet;

use roxmltree::{Document, ParsingOptions};

use super::error::{ASK_THE_BANK, CUT_SHORT, Result, StatementError};
use super::narrative;

/// An indented file of the largest size has about 2.5 million; the tree stays near 300 MB.
const MAX_NODES: u32 = 4_000_000;
/// The schema nests about 15 deep, and an envelope adds a few.
const MAX_DEPTH: usize = 64;
/// The schema has one per element, and the parser compares every pair.
const MAX_ATTRIBUTES: usize = 256;
/// The parser copies every prefix in scope to each element that declares a namespace. A signed
/// statement in an envelope has about ten.
const MAX_PREFIXES: usize = 64;

pub(super) fn document(xml: &str) -> Result<Document<'_>> {
    let refuse = |problem: String| Err(StatementError::File(problem));
    let start = xml.chars().take(16).collect::<String>().to_lowercase();
    if ["<html", "<!doctype html", "<table"].iter().any(|tag| start.starts_with(tag)) {
        return Err(StatementError::OtherKind { kind: "a web page", advice: ASK_THE_BANK });
    }
    if xml.split('<').any(|tag| tag.len() > MAX_ATTRIBUTES && tag.matches('=').count() > MAX_ATTRIBUTES) {
        return refuse(format!("an XML element has more than {MAX_ATTRIBUTES} attributes, which no statement has"));
    }
    // The parser sets memory aside for each of these before it reads anything.
    if memchr::memchr2_iter(b'<', b'=', xml.as_bytes()).count() > MAX_NODES as usize {
        return refuse(too_many_nodes());
    }
    if has_too_many_prefixes(xml) {
        return refuse(format!("the XML has more than {MAX_PREFIXES} namespace prefixes, which no statement has"));
    }
    let options = ParsingOptions { allow_dtd: false, nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    match Document::parse_with_options(xml, options) {
        Ok(document) if document.descendants().any(|node| node.ancestors().nth(MAX_DEPTH).is_some()) => {
            refuse(format!("the XML is nested more than {MAX_DEPTH} deep, which no statement is"))
        }
        Ok(document) => Ok(document),
        Err(roxmltree::Error::DtdDetected) => refuse("the XML has a DOCTYPE, which camt.053 does not allow".into()),
        Err(roxmltree::Error::NodesLimitReached) => refuse(too_many_nodes()),
        Err(error) => refuse(format!("the XML is broken ({}); {CUT_SHORT}", narrative::join([&*error.to_string()]))),
    }
}

fn too_many_nodes() -> String {
    format!("the XML has more than {MAX_NODES} nodes; download a shorter period")
}

fn has_too_many_prefixes(xml: &str) -> bool {
    let mut prefixes = BTreeSet::new();
    xml.split("xmlns:").skip(1).any(|rest| {
        prefixes.insert(rest.split('=').next());
        prefixes.len() > MAX_PREFIXES
    })
}
