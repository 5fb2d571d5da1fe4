//! `token` and `access`.

use anyhow::{Context as _, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use strum::VariantNames;

use super::Status;
use super::context::Context;
use crate::app::access::grants::{self, Grantee};
use crate::app::access::tokens::{self, NewToken};
use crate::app::access::{Right, Role};
use crate::model::{Moment, printable};
use crate::reports::Layout;

fn one_of(names: &'static [&'static str]) -> impl TypedValueParser<Value = Role> {
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Role>())
}

#[derive(clap::Subcommand)]
pub enum Token {
    /// Make a token and print it, once. With --client, it is only for those clients
    Create {
        name: String,
        /// An importer only brings files and records in, a viewer reads, and an operator also acts
        #[arg(long, value_parser = one_of(Role::VARIANTS))]
        role: Role,
        /// The person whose actions it takes, by the address that they sign in with [default: its name]
        #[arg(long, value_name = "PERSON")]
        owner: Option<String>,
        /// When it stops working: a time, or a date for the end of that day
        #[arg(long, value_name = "T")]
        expires: Option<Moment>,
    },
    /// Show the tokens' names
    List,
    /// Make a token stop working
    Revoke { name: String },
}

fn right(context: &Context<'_>, role: Role) -> Right {
    Right { role, clients: context.settings.clients.clone() }
}

fn tell_limits(context: &Context<'_>) {
    if !context.settings.clients.is_empty() {
        eprintln!("It is limited to {}.", printable(&context.settings.clients.join(", ")));
    }
}

impl Token {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let pool = &context.database.pool;
        let author = &context.settings.author;
        match self {
            Self::Create { name, role, owner, expires } => {
                let expires = expires.map(|moment| moment.end(context.zone)).transpose()?;
                let new = NewToken { name: &name, right: right(context, role), owner: owner.as_deref(), expires };
                println!("{}", tokens::create(pool, new, author).await?);
                tell_limits(context);
            }
            Self::Revoke { name } => {
                ensure!(
                    tokens::revoke(pool, &name, author).await?,
                    "no token is named {name}; `tieout token list` shows them"
                )
            }
            Self::List => {
                let table = context.snapshot_of(&[]).await?.tokens().await?;
                context.output(Layout { empty: "No tokens.", ..Layout::default() }, table)?.finish(&[])?;
            }
        }
        Ok(Status::Done)
    }
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Whom {
    /// A group, as the sign-in provider names it
    #[arg(long)]
    group: Option<String>,
    /// One person's address
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
}

impl Whom {
    fn grantee(self) -> Result<Grantee> {
        self.group.map(Grantee::Group).or(self.email.map(Grantee::Email)).context("give --group or --email")
    }
}

#[derive(clap::Subcommand)]
pub enum Access {
    /// Let a group or a person in. With --client, it is only for those clients
    Grant {
        #[command(flatten)]
        whom: Whom,
        /// A viewer reads, and an operator also acts
        #[arg(long, value_parser = one_of(&["viewer", "operator"]))]
        role: Role,
    },
    /// Take back all that a group or a person was granted, at once
    Revoke(Whom),
}

impl Access {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let pool = &context.database.pool;
        let author = &context.settings.author;
        match self {
            Self::Revoke(whom) => grants::revoke(pool, &whom.grantee()?, author).await?,
            Self::Grant { whom, role } => {
                grants::grant(pool, &whom.grantee()?, right(context, role), author).await?;
                tell_limits(context);
                for name in tokens::without_owner(pool).await? {
                    eprintln!(
                        "The token {} has no owner, so whoever holds it and also signs in counts as two people. Revoke it, and make \
                         it again with --owner.",
                        printable(&name)
                    );
                }
            }
        }
        Ok(Status::Done)
    }
}

pub async fn review(context: &Context<'_>) -> Result<Status> {
    let table = context.snapshot_of(&[]).await?.access_review(&context.settings.clients).await?;
    context.output(Layout { empty: "Nobody has been given access.", ..Layout::default() }, table)?.finish(&[])?;
    Ok(Status::Done)
}
