//! Which topics are Circle's, and which of a message's URLs may be requested.

use super::{Environment, Refusal};

pub fn circle_topics(environment: Environment) -> Vec<String> {
    let prefix = if environment == Environment::Sandbox { "sandbox" } else { "prod" };
    ["us-east-1", "us-west-2"]
        .map(|region| format!("arn:aws:sns:{region}:908968368384:{prefix}_platform-notifications-topic"))
        .into()
}

/// A URL of SNS itself, in the region of a topic.
#[derive(Debug, PartialEq, Eq)]
pub struct SnsUrl {
    pub host: String,
    /// What follows the host's slash.
    pub rest: String,
}

impl SnsUrl {
    /// The text must begin with exactly SNS's address, so no parser can be led to another host. A
    /// pattern such as `sns.*.amazonaws.com` would not do: it admits S3 buckets, which anyone can own.
    fn of(topic: &str, url: &str) -> Option<Self> {
        let region = topic.strip_prefix("arn:aws:sns:")?.split(':').next()?;
        let parts: Vec<&str> = region.split('-').collect();
        let (number, words) = parts.split_last()?;
        let is_word = |word: &&str| !word.is_empty() && word.bytes().all(|b| b.is_ascii_lowercase());
        let is_region = words.len() >= 2 && words.iter().all(is_word) && number.parse::<u8>().is_ok();
        let host = format!("sns.{region}.amazonaws.com");
        let rest = url.strip_prefix("https://")?.strip_prefix(&host)?.strip_prefix('/')?;
        (is_region && rest.len() <= 2_000 && rest.bytes().all(|b| b.is_ascii_graphic()))
            .then(|| Self { host, rest: rest.to_owned() })
    }

    /// Its `rest` is then a plain file name.
    pub fn certificate(topic: &str, url: &str) -> Result<Self, Refusal> {
        let is_name = |name: &str| {
            (1..200).contains(&name.len()) && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
        };
        Self::of(topic, url).filter(|url| url.rest.strip_suffix(".pem").is_some_and(is_name)).ok_or(Refusal::ForeignUrl)
    }

    pub fn subscription(topic: &str, url: &str) -> Result<Self, Refusal> {
        Self::of(topic, url)
            .filter(|url| url.rest.starts_with("?Action=ConfirmSubscription&"))
            .ok_or(Refusal::ForeignUrl)
    }
}

impl std::fmt::Display for SnsUrl {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "https://{}/{}", self.host, self.rest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOPIC: &str = "arn:aws:sns:us-west-2:908968368384:prod_platform-notifications-topic";

    #[test]
    fn only_sns_in_the_topic_s_region_is_admitted() {
        assert_eq!(
            SnsUrl::certificate(TOPIC, "https://sns.us-west-2.amazonaws.com/Simple-1.pem").unwrap().rest,
            "Simple-1.pem"
        );
        assert!(
            SnsUrl::subscription(TOPIC, "https://sns.us-west-2.amazonaws.com/?Action=ConfirmSubscription&Token=1")
                .is_ok()
        );
        for start in [
            "http://sns.us-west-2.amazonaws.com/",
            "https://sns.us-east-1.amazonaws.com/",
            "https://sns.s3-us-west-2.amazonaws.com/",
            "https://sns.us-west-2.amazonaws.com.example.com/",
            "https://sns.us-west-2.amazonaws.com@example.com/",
            "https://user@sns.us-west-2.amazonaws.com/",
            "https://sns.us-west-2.amazonaws.com:8443/",
            "https://sns.us-west-2.amazonaws.com\\.example.com/",
            "https://sns.us-west-2.amazonaws.com./",
            "https://example.com/sns.us-west-2.amazonaws.com/",
            "https://example.com#sns.us-west-2.amazonaws.com/",
            "https://sns.us-west-2.amazonaws.com/../",
            "https://sns.us-west-2.amazonaws.com//example.com/",
        ] {
            assert_eq!(SnsUrl::certificate(TOPIC, &format!("{start}a.pem")), Err(Refusal::ForeignUrl), "{start}");
            assert_eq!(
                SnsUrl::subscription(TOPIC, &format!("{start}?Action=ConfirmSubscription&Token=1")),
                Err(Refusal::ForeignUrl),
                "{start}"
            );
        }
        for rest in ["a.pem?x=1", "a.txt", "%2e%2e/a.pem", "?Action=Unsubscribe&x=a.pem", ".pem"] {
            assert!(
                SnsUrl::certificate(TOPIC, &format!("https://sns.us-west-2.amazonaws.com/{rest}")).is_err(),
                "{rest}"
            );
        }
        assert!(
            SnsUrl::certificate("arn:aws:sns:s3-us-west-2:1:t", "https://sns.s3-us-west-2.amazonaws.com/a.pem")
                .is_err()
        );
    }
}
