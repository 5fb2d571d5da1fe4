//! Each command's help shows its own options first, and then only the shared ones that bear on it.

use clap::{Arg, Command};

const HEADING: &str = "Shared options";

/// Those that never open the database.
const WITHOUT_DATABASE: &[&str] = &["completions", "export mapping", "subscriptions", "alerts test"];
const WITHOUT_CLIENT: &[&str] =
    &["completions", "export mapping", "demo", "distribute", "token list", "token revoke", "access revoke"];
const WITHOUT_ROWS: &[&str] = &[
    "completions",
    "export mapping",
    "export pack",
    "export evidence",
    "export attachment",
    "export notifications",
    "serve",
    "alerts",
];
/// Those that read or print a date.
const DATED: &[&str] = &["balances", "postings", "list", "show", "find", "sql", "breaks", "report", "export"];
/// Those that add to the log or grant access, in someone's name.
const SIGNED: &[&str] = &[
    "import",
    "statement",
    "records",
    "rates",
    "chain",
    "sync",
    "match",
    "unmatch",
    "adjust",
    "book",
    "opening",
    "policy set",
    "approve",
    "reject",
    "undo",
    "review",
    "retract",
    "erase",
    "close",
    "report nightly",
    "report gl-tie-out",
    "token create",
    "token revoke",
    "access",
    "breaks assign",
    "breaks note",
    "breaks accept",
    "breaks write-off",
    "breaks reopen",
    "breaks approve",
];
const CALLS_CIRCLE: &[&str] = &["serve", "sync", "doctor", "subscriptions"];
const TAKES_WEBHOOKS: &[&str] = &["serve", "import", "doctor"];

/// `path` is a command's words after `tieout`.
fn applies(option: &str, path: &str) -> bool {
    let is_under =
        |command: &&str| path.strip_prefix(command).is_some_and(|rest| rest.is_empty() || rest.starts_with(' '));
    let among = |commands: &[&str]| commands.iter().any(is_under);
    let is_local = among(&["completions", "export mapping"]);
    match option {
        "data_dir" | "database_url" => !among(WITHOUT_DATABASE),
        "client" => !among(WITHOUT_CLIENT),
        "format" => !among(WITHOUT_ROWS),
        "timezone" => among(DATED) && !is_local,
        "author" => among(SIGNED),
        "sandbox" => among(CALLS_CIRCLE) || among(&["import", "chain"]),
        "circle_url" => among(CALLS_CIRCLE),
        "sns_certs" | "topic" | "subscription" => among(TAKES_WEBHOOKS),
        _ => !is_local,
    }
}

/// Every command still takes every shared option, so that a script can pass the same ones to all.
pub fn with_own_options(root: Command) -> Command {
    let shared = Vec::from_iter(root.get_arguments().filter(|it| it.is_global_set()).cloned());
    arrange(root, "", &shared)
}

fn arrange(parent: Command, path: &str, shared: &[Arg]) -> Command {
    parent.mut_subcommands(|command| {
        let path = format!("{path} {}", command.get_name()).trim_start().to_owned();
        let is_taken = |option: &&Arg| command.get_arguments().any(|own| own.get_id() == option.get_id());
        let copy = |option: &Arg| option.clone().help_heading(HEADING).hide(!applies(option.get_id().as_str(), &path));
        let copies = Vec::from_iter(shared.iter().filter(|it| !is_taken(it)).map(copy));
        arrange(command.args(copies), &path, shared)
    })
}
