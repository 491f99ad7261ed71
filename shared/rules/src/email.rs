//! E-mail addresses, reduced to what mail services deliver to: a plain ASCII mailbox at a Punycode domain.

use crate::error::TargetProblem;
use crate::typed;

const MAX_TYPED_LENGTH: usize = 512;
// RFC 5321, 4.5.3.1.
const MAX_MAILBOX_LENGTH: usize = 64;
const MAX_ADDRESS_LENGTH: usize = 254;

pub fn parse(typed: &str) -> Result<String, TargetProblem> {
    if typed.chars().count() > MAX_TYPED_LENGTH {
        return Err(TargetProblem::AddressTooLong);
    }
    let text = typed::visible(typed).to_ascii_lowercase();
    let text = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(&text);
    let text = text.strip_prefix("mailto:").unwrap_or(text);
    if text.contains(char::is_control) {
        return Err(TargetProblem::NotAnEmail);
    }
    if text.split([',', ';', ' ', '،']).filter(|part| part.contains('@')).count() > 1 {
        return Err(TargetProblem::SeveralAddresses);
    }
    let (mailbox, domain) = text.split_once('@').ok_or(TargetProblem::NotAnEmail)?;
    let address = format!("{}@{}", parse_mailbox(mailbox)?, parse_domain(domain)?);
    if address.len() > MAX_ADDRESS_LENGTH { Err(TargetProblem::AddressTooLong) } else { Ok(address) }
}

/// RFC 5322's dot-atom. Quoted strings and comments are refused: they let parsers disagree on the recipient.
fn parse_mailbox(typed: &str) -> Result<String, TargetProblem> {
    // Phones turn the apostrophe of o'brien into a curly one.
    let mailbox: String = typed.replace('’', "'").chars().map(typed::ascii_digit).collect();
    let is_atom = |atom: &str| {
        !atom.is_empty()
            && atom.chars().all(|c| c.is_ascii_alphanumeric() || "!#$%&'*+-/=?^_`{|}~".contains(c))
    };
    if !mailbox.is_ascii() {
        Err(TargetProblem::NonAsciiMailbox)
    } else if mailbox.len() > MAX_MAILBOX_LENGTH {
        Err(TargetProblem::AddressTooLong)
    } else if !mailbox.split('.').all(is_atom) || mailbox.contains("=?") {
        // Some mail servers decode an RFC 2047 word (`=?…?=`) into another recipient.
        Err(TargetProblem::NotAnEmail)
    } else {
        Ok(mailbox)
    }
}

fn parse_domain(typed: &str) -> Result<String, TargetProblem> {
    use idna::uts46::{AsciiDenyList, DnsLength, Hyphens, Uts46};
    let name = typed.strip_suffix(['.', '。']).unwrap_or(typed).as_bytes();
    let domain = Uts46::new()
        .to_ascii(name, AsciiDenyList::STD3, Hyphens::CheckFirstLast, DnsLength::Verify)
        .map_err(|_| TargetProblem::NotAnEmail)?;
    match domain.rsplit_once('.') {
        Some((_, top)) if top.len() > 1 && top.starts_with(|c: char| c.is_ascii_alphabetic()) => {
            Ok(domain.into_owned())
        }
        _ => Err(TargetProblem::NotAnEmail),
    }
}

/// `a•••@example.com`. A mailbox of one character is hidden whole.
pub fn mask(address: &str) -> String {
    let (mailbox, domain) = address.split_once('@').unwrap_or_default();
    format!("{}•••@{domain}", &mailbox[..usize::from(mailbox.len() > 1)])
}
