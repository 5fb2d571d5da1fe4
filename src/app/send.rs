//! Nightly reports to their readers, by mail and chat. A send waits in the database until it succeeds.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use chrono::NaiveDate;
use lettre::message::header::ContentType;
use lettre::message::{Attachment, Mailbox, MultiPart, SinglePart};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use reqwest::Url;
use sqlx::{PgConnection, PgPool};

use super::nightly::kept_file;
use crate::event;
use crate::http::is_loopback;
use crate::log;
use crate::model::printable;
use crate::render::xlsx;

const SEND_TIME: Duration = Duration::from_secs(60);
/// Most mail servers take 25 MB, and encoding adds a third.
const MAX_ATTACHMENT_BYTES: usize = 15 << 20;

#[derive(Default)]
pub struct Channels {
    mail: Option<(AsyncSmtpTransport<Tokio1Executor>, Mailbox, Vec<Mailbox>)>,
    chat: Option<Url>,
}

impl Channels {
    /// Both URLs are secrets, so no message repeats them.
    pub fn new(smtp: Option<&str>, from: Option<&str>, to: &[String], chat: Option<&str>) -> Result<Self> {
        let mailbox = |text: &str| text.parse::<Mailbox>().with_context(|| format!("`{text}` is not an email address"));
        let mail = match (smtp, from, to) {
            (_, _, []) => None,
            (Some(smtp), Some(from), to) => {
                const SHAPE: &str = "the SMTP URL must look like smtps://user:password@host, or smtp://user:password@host:587?tls=required";
                let url: Url = smtp.parse().ok().context(SHAPE)?;
                let is_encrypted = url.scheme() == "smtps"
                    || url.query_pairs().any(|(name, value)| name == "tls" && value == "required");
                ensure!(
                    is_encrypted || url.password().is_none() || is_loopback(&url),
                    "{SHAPE}, or the password would be sent in the clear"
                );
                let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(smtp).ok().context(SHAPE)?.build();
                Some((transport, mailbox(from)?, to.iter().map(|text| mailbox(text)).collect::<Result<_>>()?))
            }
            _ => anyhow::bail!("mail needs TIEOUT_SMTP_URL and --mail-from as well as --mail-to"),
        };
        let is_safe = |url: &Url| url.scheme() == "https" || url.scheme() == "http" && is_loopback(url);
        let chat =
            chat.map(|text| text.parse().ok().filter(is_safe).context("the chat webhook must be an https:// URL"));
        Ok(Self { mail, chat: chat.transpose()? })
    }

    /// Greets the mail server and signs in, but sends nothing. `None` if mail is not set up.
    pub async fn try_mail(&self) -> Option<Result<bool, lettre::transport::smtp::Error>> {
        let (transport, ..) = self.mail.as_ref()?;
        Some(tokio::time::timeout(SEND_TIME / 3, transport.test_connection()).await.unwrap_or(Ok(false)))
    }

    pub fn names(&self) -> Vec<&'static str> {
        self.mail.iter().map(|_| "mail").chain(self.chat.iter().map(|_| "chat")).collect()
    }

    /// It is tried at once. A day that has been sent is sent again only if its figures are new.
    pub async fn queue(&self, pool: &PgPool, client: &str, date: NaiveDate, position: i64) -> Result<()> {
        for channel in self.names() {
            let queue = sqlx::query(
                "INSERT INTO report_sends AS held (client, date, channel, position) VALUES ($1, $2, $3, $4) ON CONFLICT (client, date, channel)
                 DO UPDATE SET position = $4, next_at = excluded.next_at, sent_at = NULL WHERE held.sent_at IS NULL OR held.position <> $4",
            );
            queue.bind(client).bind(date).bind(channel).bind(position).execute(pool).await?;
        }
        Ok(())
    }

    /// Tries each of the client's sends whose time has come, once, and says why any failed.
    pub async fn send_due(&self, pool: &PgPool, client: &str) -> Result<Vec<String>> {
        if self.names().is_empty() {
            return Ok(Vec::new());
        }
        let (began, mut failures) =
            (sqlx::query_scalar::<_, crate::model::Time>("SELECT now()").fetch_one(pool).await?, Vec::new());
        loop {
            let mut tx = pool.begin().await?;
            let next = sqlx::query_as(
                "SELECT date, channel, position, attempts FROM report_sends WHERE client = $1 AND channel = ANY ($2) AND sent_at IS NULL AND next_at <= $3
                 ORDER BY date LIMIT 1 FOR UPDATE SKIP LOCKED",
            );
            let next: Option<(NaiveDate, String, i64, i32)> =
                next.bind(client).bind(self.names()).bind(began).fetch_optional(&mut *tx).await?;
            let Some((date, channel, position, attempts)) = next else { return Ok(failures) };
            let sent = tokio::time::timeout(SEND_TIME, self.send(&mut tx, client, position, &channel)).await;
            let error = sent
                .unwrap_or_else(|_| Err(anyhow!("no answer in a minute")))
                .err()
                .map(|error| printable(&format!("{error:#}")));
            // From five seconds, doubling up to an hour.
            let pause = (5_i32 << attempts.clamp(0, 10)).min(3_600);
            let note = sqlx::query(
                "UPDATE report_sends SET attempts = attempts + 1, error = $4, sent_at = CASE WHEN $4 IS NULL THEN $5 END,
                 next_at = $5 + $6 * interval '1 second' WHERE client = $1 AND date = $2 AND channel = $3",
            );
            note.bind(client)
                .bind(date)
                .bind(&channel)
                .bind(&error)
                .bind(crate::model::Time::now().max(began))
                .bind(pause)
                .execute(&mut *tx)
                .await?;
            tx.commit().await?;
            failures.extend(error.map(|error| format!("The report for {date} was not sent by {channel}: {error}")));
        }
    }

    async fn send(&self, tx: &mut PgConnection, client: &str, position: i64, channel: &str) -> Result<()> {
        let stored = log::read_at(tx, client, &[position]).await?.pop().context("the report is not in the log")?;
        let event::Report { date, headline, summary, books, .. } = stored.written()?;
        let subject = printable(&format!("tieout {date}: {headline}"));
        let foot = format!("Client {client} at position {}, hash {}.", books.position, books.hash);
        let mut lines: Vec<String> = summary.iter().chain([&foot]).map(|line| printable(line)).collect();
        match (channel, &self.mail, &self.chat) {
            ("mail", Some((transport, from, to)), _) => {
                let mut attachments = Vec::new();
                for (format, kind) in [("html", "text/html; charset=utf-8"), ("xlsx", xlsx::CONTENT_TYPE)] {
                    match kept_file(tx, client, position, format)
                        .await?
                        .filter(|file| file.len() <= MAX_ATTACHMENT_BYTES)
                    {
                        Some(file) => attachments.push(
                            Attachment::new(format!("nightly-{date}.{format}")).body(file, ContentType::parse(kind)?),
                        ),
                        None => lines
                            .push(format!("The {format} file is too large to mail. It is on tieout's Reports page.")),
                    }
                }
                let text = MultiPart::mixed().singlepart(SinglePart::plain(format!(
                    "{}.\n\n{}\n",
                    printable(&headline),
                    lines.join("\n")
                )));
                // The same id each time, so that a mailbox can drop a repeat after a lost answer.
                let id = format!("<tieout.{position}.{}@{}>", books.hash, from.email.domain());
                let message = Message::builder().from(from.clone()).subject(subject).message_id(Some(id));
                let message = to.iter().cloned().fold(message, |message, to| message.to(to));
                transport.send(message.multipart(attachments.into_iter().fold(text, MultiPart::singlepart))?).await?;
            }
            ("chat", _, Some(url)) => {
                // Slack reads these three as markup.
                let text = format!("{subject}\n{}", lines.join("\n"))
                    .replace('&', "&amp;")
                    .replace('<', "&lt;")
                    .replace('>', "&gt;");
                let request = crate::http::client(SEND_TIME, is_loopback(url))?
                    .post(url.clone())
                    .header("content-type", "application/json");
                let response = request
                    .body(serde_json::json!({"text": text}).to_string())
                    .send()
                    .await
                    .map_err(reqwest::Error::without_url)?;
                ensure!(response.status().is_success(), "the webhook answered {}", response.status());
            }
            _ => anyhow::bail!("it is not set up"),
        }
        Ok(())
    }
}
