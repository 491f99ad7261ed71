//! One handset is one target, but the networks behind Twilio do not all know it by that spelling.

use rules::target::{Channel, Target};

/// With a leading `+`.
pub fn dialled(target: &Target, channel: Channel) -> String {
    let number = target.address();
    let respelled = match (channel, target.line().map(|line| line.country.as_str())) {
        // WhatsApp kept the 1 that Mexico retired.
        (Channel::Whatsapp, Some("MX")) => {
            number.strip_prefix("+52").map(|national| format!("+521{national}"))
        }
        (Channel::Whatsapp, Some("BR")) => without_ninth_digit(number),
        // Argentina's 9 is for calls and WhatsApp; texts go without it.
        (Channel::Sms, Some("AR")) => number.strip_prefix("+549").map(|national| format!("+54{national}")),
        _ => None,
    };
    respelled.unwrap_or_else(|| number.to_owned())
}

/// WhatsApp took up the ninth digit only in areas 11 to 28. A number that never had eight digits keeps it.
fn without_ninth_digit(number: &str) -> Option<String> {
    let (area, local) = number.strip_prefix("+55")?.split_at_checked(2)?;
    let old = local
        .strip_prefix('9')
        .filter(|old| area > "28" && old.len() == 8 && old.starts_with(['6', '7', '8', '9']))?;
    Some(format!("+55{area}{old}"))
}
