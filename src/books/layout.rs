//! The stored state is not self-describing: a new variant or field makes old rows read as something else.

use sha2::{Digest, Sha256};
use std::path::{Path, PathBuf};

use super::RULES_VERSION;

/// The files that declare what is stored.
const SOURCES: [&str; 9] = [
    include_str!("entry.rs"),
    include_str!("resource.rs"),
    include_str!("tally.rs"),
    include_str!("../model/account.rs"),
    include_str!("../model/breaks.rs"),
    include_str!("../model/id.rs"),
    include_str!("../model/money.rs"),
    include_str!("../model/posting.rs"),
    include_str!("../sources/circle/observation.rs"),
];

/// The checks store their shelves, and the facts on them.
fn sources_of_checks(folder: &Path) -> Vec<String> {
    let mut paths = Vec::from_iter(std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()));
    paths.sort();
    let read = |path: &PathBuf| {
        if path.is_dir() { sources_of_checks(path) } else { vec![std::fs::read_to_string(path).unwrap()] }
    };
    paths.iter().flat_map(read).collect()
}

/// Each declaration that derives `Deserialize`, without its comments and spaces.
fn declarations(source: &str) -> String {
    let is_stored = |item: &&str| item.split(")]").next().is_some_and(|derived| derived.contains("Deserialize"));
    let lines = source.split("#[derive(").skip(1).filter(is_stored).flat_map(|item| {
        let declaration = item.split_once(")]").map_or("", |(_, rest)| rest);
        declaration.lines().skip(1).take_while(|line| !matches!(*line, "}" | ""))
    });
    lines.filter(|line| !line.trim_start().starts_with("//")).flat_map(str::split_whitespace).collect()
}

#[test]
fn a_change_to_what_is_stored_raises_the_version_of_the_rules() {
    let checks = sources_of_checks(Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/src/reconcile")));
    let shelves = checks.iter().filter_map(|source| source.split_once("\nshelves! {")?.1.split_once("\n}"));
    let shelves = shelves.flat_map(|(shelves, _)| shelves.lines()).filter(|line| !line.trim_start().starts_with("//"));
    let declared = SOURCES.into_iter().chain(checks.iter().map(String::as_str)).map(declarations);
    let digest = hex::encode(&Sha256::digest(String::from_iter(declared) + &String::from_iter(shelves))[..8]);
    assert_eq!(
        (RULES_VERSION, digest.as_str()),
        (6, "019a6ad0677c98be"),
        "what is stored has changed: raise RULES_VERSION unless that was done since the last release, and put both here"
    );
}

#[test]
fn a_new_variant_counts_and_a_comment_does_not() {
    let with = |more: &str| declarations(&format!("#[derive(Deserialize)]\nenum A {{\n    B,\n{more}}}\n"));
    assert_ne!(with("    C,\n"), with(""));
    assert_eq!(with("    /// C\n"), with(""));
}
