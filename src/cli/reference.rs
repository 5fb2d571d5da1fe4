//! The manual's reference is made from the code, and each command that a message or a page suggests is a real one.
//!
//! Run these tests with `UPDATE_DOCS=1` to write the pages again.

use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{Arg, Command};

use crate::model::Policy;
use crate::model::policy::keys::{Entered, Input, Key};

/// What follows this line of a page is generated.
const MARK: &str = "<!-- The rest of this page is made from the code. -->\n";

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn keep(page: &str, generated: &str) {
    let path = project(&format!("docs/reference/{page}"));
    let stored = std::fs::read_to_string(&path).unwrap();
    let made = format!("{}{MARK}{generated}", stored.split_once(MARK).unwrap().0);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, made).unwrap();
    } else {
        assert!(stored == made, "{page} is out of date; run the tests with UPDATE_DOCS=1");
    }
}

/// Words in capitals and `{}` stand for values, so a value of the wrong kind is no fault here.
pub fn assert_runs_as_printed(command: &str) {
    let words = shlex::split(command).unwrap_or_else(|| panic!("a shell cannot read `{command}`"));
    let unchecked = |command: Command| {
        command.mut_args(
            |it| if it.get_action().takes_values() { it.value_parser(clap::value_parser!(String)) } else { it },
        )
    };
    let any_values = super::command().mut_subcommands(|it| unchecked(it).mut_subcommands(unchecked));
    if let Err(error) = any_values.try_get_matches_from(words) {
        assert_eq!(error.kind(), ErrorKind::DisplayHelp, "`{command}`: {error}");
    }
}

/// Whether the words only name a command, as a sentence does, and give it nothing.
fn is_name(command: &str) -> bool {
    let root = super::command();
    command.split(' ').skip(1).try_fold(&root, |parent, name| parent.find_subcommand(name)).is_some()
}

fn files(folder: &str, ending: &str) -> impl Iterator<Item = String> {
    let paths = walkdir::WalkDir::new(project(folder)).into_iter().map(|entry| entry.unwrap().into_path());
    let paths = paths
        .filter(move |path| path.extension().is_some_and(|it| it == ending) && !path.ends_with("cli/reference.rs"));
    paths.map(|path| std::fs::read_to_string(path).unwrap())
}

#[test]
fn the_commands_are_well_formed() {
    super::command().debug_assert();
}

#[test]
fn each_command_in_a_message_runs_as_printed() {
    let mut count = 0;
    for source in files("src", "rs") {
        let code = Vec::from_iter(source.lines().map(str::trim).filter(|line| !line.starts_with("//")));
        for rest in code.join("\n").replace("\\\n", "").split("`tieout ").skip(1) {
            let command = format!("tieout {}", rest.split('`').next().unwrap());
            if !is_name(&command) {
                assert_runs_as_printed(&command);
                count += 1;
            }
        }
    }
    assert!(count > 30, "only {count} were found");
}

#[test]
fn each_command_in_the_manual_runs_as_printed() {
    let mut count = 0;
    for page in files("docs", "md") {
        for block in page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()) {
            for line in block.replace("\\\n", "").lines().filter(|line| line.starts_with("tieout ")) {
                let command = [" | ", " > ", " < "].iter().fold(line, |line, sign| line.split(sign).next().unwrap());
                assert_runs_as_printed(command);
                count += 1;
            }
        }
    }
    assert!(count > 50, "only {count} were found");
}

fn cell(text: &str) -> String {
    text.replace('|', "\\|").replace('\n', " ")
}

fn option_row(option: &Arg) -> String {
    let value = option.get_value_names().filter(|_| option.get_action().takes_values()).map(|names| names.join(" "));
    let name = Vec::from_iter(option.get_long().map(|long| format!("--{long}")).into_iter().chain(value)).join(" ");
    let mut help = option.get_help().map(ToString::to_string).unwrap_or_default();
    let values = Vec::from_iter(option.get_possible_values().iter().map(|it| it.get_name().to_owned()));
    if option.get_action().takes_values() && (1..10).contains(&values.len()) {
        help += &format!(" [one of: {}]", values.join(", "));
    }
    let defaults = option.get_default_values().iter().filter(|_| option.get_action().takes_values());
    help.extend(defaults.map(|it| format!(" [default: {}]", it.display())));
    help.extend(option.get_env().map(|name| format!(" [env: {}]", name.display())));
    format!("| `{}` | {} |\n", cell(&name), cell(help.trim()))
}

fn options<'o>(options: impl Iterator<Item = &'o Arg>) -> String {
    let rows = String::from_iter(
        options.filter(|it| !it.is_hide_set() && it.get_id() != "help" && it.get_id() != "version").map(option_row),
    );
    if rows.is_empty() { rows } else { format!("\n| option | meaning |\n|---|---|\n{rows}") }
}

fn describe(parent: &Command, page: &mut String) {
    let mut previous = String::new();
    for command in parent.get_subcommands().filter(|it| it.get_name() != "help") {
        let usage = command.clone().render_usage().to_string().replace("Usage: ", "");
        let about = command.get_about().map(ToString::to_string).unwrap_or_default();
        *page += &format!("\n## {}\n\n{about}.\n\n```text\n{usage}\n```\n", command.get_bin_name().unwrap());
        let own = options(command.get_arguments().filter(|it| !it.is_global_set()));
        *page +=
            if own == previous && !own.is_empty() { "\nIt has the same options as the command above.\n" } else { &own };
        previous = own;
        describe(command, page);
    }
}

#[test]
fn the_pages_of_commands_and_settings_are_what_the_help_says() {
    let mut root = super::command();
    root.build();
    let mut page = String::new();
    describe(&root, &mut page);
    keep("commands.md", &page);
    keep("settings.md", &format!("\n## Shared options\n{}", options(root.get_arguments())));
}

fn takes(input: &Input) -> String {
    match input {
        Input::Flag => "`true` or `false`".to_owned(),
        Input::Number => "a whole number".to_owned(),
        Input::Amount => "a number in quotes".to_owned(),
        Input::Day => "a date".to_owned(),
        Input::OneOf(values) => format!("one of `{}`", values.join("`, `")),
        Input::SomeOf(values) => format!("`true`, `false`, or a list of `{}`", values.join("`, `")),
        Input::List(item) => format!("a list, each {}", takes(item)),
        _ => "text".to_owned(),
    }
}

#[test]
fn the_page_of_the_policy_has_every_key_and_so_has_its_example() {
    let heading = |key: &Key| match &key.input {
        Input::List(row) if !row.keys().is_empty() => Some(format!("[[{}]]", key.name)),
        Input::Named(_, row) if !row.keys().is_empty() => Some(format!("[{}.NAME]", key.name)),
        Input::Table(_) | Input::Named(..) | Input::Mapping => Some(format!("[{}]", key.name)),
        _ => None,
    };
    let table = |keys: &[Key]| {
        let row = |key: &Key| format!("| `{}` | {} | {} |\n", key.name, takes(&key.input), cell(key.help));
        let rows = String::from_iter(keys.iter().filter(|key| heading(key).is_none()).map(row));
        if rows.is_empty() { rows } else { format!("\n| key | takes | meaning |\n|---|---|---|\n{rows}") }
    };
    let policy = Policy::input();
    let mut page = format!("\n## Keys at the top\n{}", table(policy.keys()));
    for (key, heading) in policy.keys().iter().filter_map(|key| Some((key, heading(key)?))) {
        page += &format!("\n## `{heading}`\n\n{}\n{}", key.help, table(key.input.keys()));
    }
    keep("policy.md", &page);

    let stored = std::fs::read_to_string(project("docs/reference/policy.md")).unwrap();
    let example = stored.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    Policy::parse(example).unwrap();
    let example: toml::Table = example.parse().unwrap();
    let lacking = Vec::from_iter(policy.keys().iter().map(|key| key.name).filter(|name| !example.contains_key(*name)));
    assert_eq!(lacking, [""; 0]);
}

#[test]
fn the_page_of_breaks_explains_every_kind() {
    let page = std::fs::read_to_string(project("docs/finance/breaks.md")).unwrap();
    let kinds = <crate::model::BreakKind as strum::VariantNames>::VARIANTS;
    assert_eq!(Vec::from_iter(kinds.iter().filter(|kind| !page.contains(&format!("| `{kind}` |")))), [&""; 0]);
}
