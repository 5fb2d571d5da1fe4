//! The ways to a reader: mail, chat, and the user's own endpoint.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use lettre::message::{Mailbox, MultiPart, SinglePart};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use reqwest::Url;

use super::signature::Signer;
use crate::db::stored_as_text;
use crate::http::is_loopback;
use crate::model::{Time, printable};

const SEND_TIME: Duration = Duration::from_secs(60);
/// The longest that Standard Webhooks recommends.
const POST_TIME: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Channel {
    Mail,
    Chat,
    Webhook,
}
stored_as_text!(Channel);

/// One message, for any channel.
pub struct Letter {
    /// The same at each try, so that a reader can drop a repeat after a lost answer.
    pub id: String,
    pub subject: String,
    /// The mail's first line. In chat the subject stands for it.
    pub opening: String,
    pub lines: Vec<String>,
    pub attachments: Vec<SinglePart>,
    /// For the user's own endpoint.
    pub json: Option<serde_json::Value>,
}

#[derive(Default)]
pub struct Channels {
    mail: Option<(AsyncSmtpTransport<Tokio1Executor>, Mailbox, Vec<Mailbox>)>,
    chat: Option<Url>,
    endpoint: Option<(Url, Signer)>,
}

fn safe_url(text: &str) -> Option<Url> {
    text.parse().ok().filter(|url: &Url| url.scheme() == "https" || url.scheme() == "http" && is_loopback(url))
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
        let chat = chat.map(|text| safe_url(text).context("the chat webhook must be an https:// URL"));
        Ok(Self { mail, chat: chat.transpose()?, endpoint: None })
    }

    /// Adds the user's own endpoint.
    pub fn with_endpoint(self, url: &str, secrets: &[String]) -> Result<Self> {
        let url = safe_url(url).context("the alerts' webhook must be an https:// URL")?;
        Ok(Self { endpoint: Some((url, Signer::new(secrets)?)), ..self })
    }

    /// Greets the mail server and signs in, but sends nothing. `None` if mail is not set up.
    pub async fn try_mail(&self) -> Option<Result<bool, lettre::transport::smtp::Error>> {
        let (transport, ..) = self.mail.as_ref()?;
        Some(tokio::time::timeout(SEND_TIME / 3, transport.test_connection()).await.unwrap_or(Ok(false)))
    }

    pub fn names(&self) -> Vec<Channel> {
        let (mail, chat) = (self.mail.iter().map(|_| Channel::Mail), self.chat.iter().map(|_| Channel::Chat));
        mail.chain(chat).chain(self.endpoint.iter().map(|_| Channel::Webhook)).collect()
    }

    /// Tries once.
    pub async fn send(&self, channel: Channel, letter: Letter) -> Result<()> {
        let sent = async {
            match channel {
                Channel::Mail => self.mail(letter).await,
                Channel::Chat => self.chat(letter).await,
                Channel::Webhook => self.call(letter).await,
            }
        };
        tokio::time::timeout(SEND_TIME, sent).await.unwrap_or_else(|_| Err(anyhow!("no answer in a minute")))
    }

    async fn mail(&self, letter: Letter) -> Result<()> {
        let (transport, from, to) = self.mail.as_ref().context("it is not set up")?;
        let text = SinglePart::plain(format!("{}\n\n{}\n", printable(&letter.opening), letter.text()));
        let id = format!("<tieout.{}@{}>", letter.id, from.email.domain());
        let message = Message::builder().from(from.clone()).subject(printable(&letter.subject)).message_id(Some(id));
        let message = to.iter().cloned().fold(message, |message, to| message.to(to));
        let parts = letter.attachments.into_iter().fold(MultiPart::mixed().singlepart(text), MultiPart::singlepart);
        transport.send(message.multipart(parts)?).await?;
        Ok(())
    }

    async fn chat(&self, letter: Letter) -> Result<()> {
        // Slack reads these three as markup.
        let text = format!("{}\n{}", printable(&letter.subject), letter.text());
        let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        post(self.chat.as_ref().context("it is not set up")?, &[], serde_json::json!({"text": text}).to_string()).await
    }

    async fn call(&self, letter: Letter) -> Result<()> {
        let (url, signer) = self.endpoint.as_ref().context("it is not set up")?;
        let body = letter.json.context("it has no form for an endpoint")?.to_string();
        post(url, &signer.headers(&letter.id, Time::now(), &body), body).await
    }
}

impl Letter {
    fn text(&self) -> String {
        Vec::from_iter(self.lines.iter().map(|line| printable(line))).join("\n")
    }
}

async fn post(url: &Url, headers: &[(&str, String)], body: String) -> Result<()> {
    let request = crate::http::client(POST_TIME, is_loopback(url))?.post(url.clone());
    let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
    let response = request.header("content-type", "application/json").body(body).send().await;
    let status = response.map_err(reqwest::Error::without_url)?.status();
    ensure!(status.is_success(), "the webhook answered {status}");
    Ok(())
}
