//! The order of the modules.

use crate::harness::project;

/// Outside its tests, a module uses only those before it.
const ORDER: [&str; 18] = [
    "model",
    "sources",
    "event",
    "books",
    "http",
    "db",
    "log",
    "reconcile",
    "valuation",
    "projector",
    "reports",
    "render",
    "intake",
    "export",
    "app",
    "sim",
    "web",
    "cli",
];
/// These touch neither the database nor the network.
const PURE: [&str; 6] = ["model", "sources", "event", "books", "valuation", "render"];

/// The first name of each path that starts at the crate.
fn used(source: &str) -> Vec<&str> {
    let name = |path: &'_ str| path.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(path.len());
    let paths = source.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split('}').next().unwrap().split(',').map(str::trim).collect(),
        None => vec![rest],
    });
    paths.map(|path| &path[..name(path)]).filter(|name| !name.is_empty()).collect()
}

#[test]
fn a_module_uses_only_those_before_it() {
    assert_eq!(used("use crate::{app, db::row}; crate::web::listen()"), ["app", "db", "web"]);
    let (source, mut checked) = (project("src"), 0);
    for file in walkdir::WalkDir::new(&source).into_iter().map(|entry| entry.unwrap().into_path()) {
        let path = file.strip_prefix(&source).unwrap().to_str().unwrap();
        let module = path.split(['/', '.']).next().unwrap();
        let is_apart = matches!(module, "lib" | "main" | "internals" | "fuzz")
            || path.ends_with("tests.rs")
            || path.ends_with("fuzz.rs");
        if is_apart || !path.ends_with(".rs") {
            continue;
        }
        let (text, place) = (std::fs::read_to_string(&file).unwrap(), ORDER.iter().position(|it| *it == module));
        let (code, place) = (
            text.split("#[cfg(test)]\nmod tests {").next().unwrap(),
            place.unwrap_or_else(|| panic!("{module} has no place")),
        );
        for other in used(code) {
            assert!(ORDER[..=place].contains(&other), "{path} uses {other}");
        }
        assert!(!PURE.contains(&module) || !code.contains("sqlx") && !code.contains("reqwest"), "{path} is not pure");
        checked += 1;
    }
    assert!(checked > 150);
}
