//! The mail server: reached, encrypted and signed in to, with no mail sent.

use anyhow::Result;

use super::Check;
use crate::app::send::Channels;

const NAME: &str = "mail";

pub async fn check(channels: Result<Channels>) -> Check {
    let tried = match channels {
        Ok(channels) => channels.try_mail().await,
        Err(_) => {
            let advice = "Mail needs --mail-to, --mail-from, and TIEOUT_SMTP_URL as smtps://user:password@host or \
                          smtp://user:password@host:587?tls=required. `tieout report nightly --send` names the fault.";
            return Check::problem(NAME, "the settings for sending reports cannot be used", advice);
        }
    };
    let unreached = "Check the host and the port in TIEOUT_SMTP_URL, and that this machine may reach them.";
    let error = match tried {
        None => {
            return Check::note(
                NAME,
                "not set up",
                "For reports by mail, set --mail-to, --mail-from and TIEOUT_SMTP_URL.",
            );
        }
        Some(Ok(true)) => return Check::ok(NAME, "the server took our greeting, and any password; no mail was sent"),
        Some(Ok(false)) => return Check::problem(NAME, "the server did not answer in time", unreached),
        Some(Err(error)) => error,
    };
    match error.status().map(u16::from) {
        Some(code @ (454 | 530..=539)) => Check::problem(
            NAME,
            format!("the server refused to sign us in ({code})"),
            "Check the user and the password in TIEOUT_SMTP_URL. Each must be percent-encoded.",
        ),
        Some(code) => Check::problem(
            NAME,
            format!("the server refused our greeting ({code})"),
            "If it wants a full host name, end the URL with one: smtps://user:password@host/ledger.example.com.",
        ),
        // These are the library's own words, or the operating system's.
        None if !error.is_response() => Check::problem(
            NAME,
            error.to_string(),
            format!(
                "{unreached} Port 465 takes smtps://, and 587 takes ?tls=required. SSL_CERT_FILE names a private authority."
            ),
        ),
        None => Check::problem(NAME, "what answers is not a mail server", unreached),
    }
}
