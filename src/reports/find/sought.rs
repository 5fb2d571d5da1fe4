//! What a person pasted into the search box, as each thing that it may mean.

use crate::model::unaccented_char;
use crate::model::{Amount, Currency};
use crate::sources::circle::phone_digits;
use std::collections::BTreeMap;
use std::sync::LazyLock;

#[derive(Debug, Default, PartialEq)]
pub struct Sought {
    /// Without what a mail program or a block explorer put around it.
    pub text: String,
    /// Each way in which an id, a reference or a hash that is all of the text may be stored.
    pub spellings: Vec<String>,
    pub amount: Option<Amount>,
    pub currency: Option<Currency>,
    pub last4: Option<String>,
    /// The card's network, in lower case, if it came with the digits.
    pub network: Option<String>,
    pub phone: Option<String>,
}

impl Sought {
    pub fn read(pasted: &str) -> Self {
        let text = unwrapped(pasted);
        let is_bare_hash = matches!(text.len(), 40 | 64) && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let mut spellings = vec![text.to_owned(), text.to_lowercase(), text.to_uppercase()];
        if is_bare_hash {
            spellings.extend([format!("0x{text}"), format!("0x{}", text.to_lowercase())]);
        }
        spellings.extend(text.strip_prefix("0x").filter(|bare| bare.len() == 64).map(str::to_owned));
        let ((amount, currency), (network, last4)) = (money(text).unzip(), card(text).unzip());
        let (currency, network) = (currency.flatten(), network.flatten());
        Self { text: text.to_owned(), spellings, amount, currency, last4, network, phone: phone_digits(text) }
    }

    /// Ids, amounts and addresses have indexes of their own, so only such a text is sought among all names.
    pub fn may_be_name(&self) -> bool {
        let is_id = self.text.chars().all(|c| c.is_ascii_hexdigit() || "-x".contains(c))
            && self.text.contains(char::is_numeric);
        self.text.contains(char::is_alphabetic) && !is_id && !self.text.contains('@') && self.amount.is_none()
    }

    /// A regular expression for the text in any letter case, with or without accents. It names each letter's forms
    /// itself, since PostgreSQL may fold only ASCII.
    pub fn pattern(&self) -> String {
        let text = self.text.strip_prefix("0x").filter(|hash| hash.len() == 64).unwrap_or(&self.text);
        let bare = |c: char| {
            let bare = unaccented_char(c);
            let is_known = bare.chars().all(|letter| FORMS.contains_key(&letter.to_string()));
            if is_known { bare.to_string() } else { c.to_string() }
        };
        let letters = Vec::from_iter(text.chars().flat_map(|c| Vec::from_iter(bare(c).chars())));
        let any_form = |letter: char| match FORMS.get(&letter.to_string()) {
            Some(forms) => format!("[{forms}][\u{300}-\u{36f}]*"),
            None => format!("[\\U{:08x}]", u32::from(letter)),
        };
        let mut pattern = String::new();
        let mut rest = &letters[..];
        while let [first, others @ ..] = rest {
            // Such as `ss`, which `ß` stands for.
            let joined =
                others.first().and_then(|second| Some((*second, FORMS.get(&String::from_iter([first, second]))?)));
            pattern += &match joined {
                Some((second, forms)) => format!("(?:{}{}|[{forms}])", any_form(*first), any_form(second)),
                None => any_form(*first),
            };
            rest = &others[usize::from(joined.is_some())..];
        }
        pattern
    }
}

/// For each bare letter or pair of letters, the Latin, Greek and Cyrillic characters that stand for it.
static FORMS: LazyLock<BTreeMap<String, String>> = LazyLock::new(|| {
    let mut forms = BTreeMap::<String, String>::new();
    for c in ('A'..='\u{58f}').chain('\u{1e00}'..='\u{1fff}').filter(|c| c.is_lowercase() || c.is_uppercase()) {
        forms.entry(unaccented_char(c).into()).or_default().push(c);
    }
    forms.retain(|bare, _| !bare.is_empty() && bare.chars().all(char::is_alphabetic));
    forms
});

fn unwrapped(pasted: &str) -> &str {
    let text = pasted.trim_matches(|c: char| c.is_whitespace() || "\u{200b}\u{feff}".contains(c));
    let in_brackets = text.strip_suffix('>').and_then(|rest| rest.rsplit_once('<')).map(|(_, address)| address);
    let inner = in_brackets.filter(|address| address.contains('@') || address.contains("://")).unwrap_or(text);
    let inner = inner.trim_matches(['"', '\'', '“', '”', '‘', '’', '`']).trim_end_matches(['…', ',', ';']).trim();
    let inner = inner.strip_prefix("mailto:").unwrap_or(inner);
    // Some explorers put the path after a `#`, and some a tab's name after the hash.
    let is_link = inner.contains("://") || inner.contains("/tx/");
    let is_name =
        |part: &&str| part.len() >= 26 && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    let named = inner.rsplit(['/', '?', '#', '=', '&']).find(is_name).filter(|_| is_link);
    Some(named.unwrap_or(inner)).filter(|it| !it.is_empty()).unwrap_or(text)
}

/// Reads `1,234.50`, `1.234,50`, `$25`, `25 EUR` or `USD 25`. A sign is dropped, since a bank's is the opposite of Circle's.
fn money(text: &str) -> Option<(Amount, Option<Currency>)> {
    let (start, end) = (text.find(|c: char| c.is_ascii_digit())?, text.rfind(|c: char| c.is_ascii_digit())? + 1);
    let around = format!("{} {}", &text[..start], &text[end..]).replace(['-', '−', '+', '(', ')'], " ");
    let (code, symbols): (String, String) =
        around.split_whitespace().flat_map(str::chars).partition(char::is_ascii_alphabetic);
    let currency = match (code.to_uppercase().as_str(), symbols.as_str()) {
        ("", "") => None,
        ("" | "US", "$") | ("USDC", _) => Some("USD".parse().ok()?),
        ("", "€") | ("EURC", _) => Some("EUR".parse().ok()?),
        ("", "£") => Some("GBP".parse().ok()?),
        // `abc123` is far more likely part of an id than 123 of a currency.
        (code, "" | "$" | "€" | "£")
            if code.len() == 3 && (text.contains([' ', '.']) || text == text.to_uppercase()) =>
        {
            Some(code.parse().ok()?)
        }
        _ => return None,
    };
    let number = text[start..end].replace([' ', '\u{a0}', '\u{202f}', '\''], "");
    let has_decimal_comma = number.rsplit_once(',').is_some_and(|(_, cents)| cents.len() <= 2 && !cents.contains('.'));
    let number = if has_decimal_comma { number.replace('.', "").replace(',', ".") } else { number.replace(',', "") };
    Some((number.parse().ok().filter(|_| !number.contains(['e', 'E']))?, currency))
}

/// Reads `1188`, `**** 1188`, `Visa 1188` or `Mastercard ending in 1188`.
fn card(text: &str) -> Option<(Option<String>, String)> {
    let (words, digits) = text.split_at_checked(text.len().checked_sub(4)?)?;
    let words = words.to_lowercase().replace("american express", "amex").replace("master card", "mastercard");
    let is_filler =
        |word: &&str| word.bytes().all(|byte| byte == b'x') || ["card", "ending", "ends", "in", "with"].contains(word);
    let mut words = words.split([' ', '*', '•', '·', '.', '…', '-', ':', '#']).filter(|word| !is_filler(word));
    let network = match words.next() {
        None => None,
        Some("mc") => Some("mastercard"),
        Some(name @ ("visa" | "mastercard" | "amex" | "discover" | "maestro" | "jcb" | "diners" | "unionpay")) => {
            Some(name)
        }
        Some(_) => return None,
    };
    let is_card = words.next().is_none() && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_card.then(|| (network.map(str::to_owned), digits.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_amount_is_read_with_its_currency_on_either_side() {
        let read = |text| {
            money(text)
                .map(|(amount, currency)| format!("{amount} {}", currency.map_or("any".into(), |it| it.to_string())))
        };
        for (text, expected) in [
            ("USD 208.98", "208.98 USD"),
            ("208.98 usd", "208.98 USD"),
            ("USD208.98", "208.98 USD"),
            ("-$1,234.5", "1234.50 USD"),
            ("€70", "70.00 EUR"),
            ("1.234,50 €", "1234.50 EUR"),
            ("70 EURC", "70.00 EUR"),
            ("(1,234)", "1234.00 any"),
        ] {
            assert_eq!(read(text).as_deref(), Some(expected), "{text}");
        }
        assert_eq!(["12e4", "abc123", "Visa 1188", "pay-81", "2026-03-02"].map(read), [const { None }; 5]);
    }

    #[test]
    fn what_surrounds_the_text_is_dropped() {
        let hash = "ab".repeat(32);
        for pasted in [
            "https://etherscan.io/tx/0xH#eventlog",
            "https://tronscan.org/#/transaction/0xH",
            "solscan.io/tx/0xH?cluster=devnet",
        ] {
            assert_eq!(unwrapped(&pasted.replace('H', &hash)), format!("0x{hash}"));
        }
        assert_eq!(["<a@b.example>", "Jo <a@b.example>", " mailto:a@b.example;"].map(unwrapped), ["a@b.example"; 3]);
        assert_eq!(card("VISA •••• 1188"), Some((Some("visa".into()), "1188".into())));
        assert_eq!(["order 1188", "21188", "é188"].map(card), [const { None }; 3]);
    }
}
