//! An operator's templates that are valid, and do not do what they may think.

use rules::target::Channel;
use runtime::languages::normalise;
use runtime::settings::{ProviderName, Settings};

use crate::message::Composer;
use crate::sms;

/// A message takes its language from its main template. Each of these follows the one beside it.
const FOLLOWERS: [(&str, &str); 4] = [
    ("email_subject", "email_text"),
    ("email_html", "email_text"),
    ("sms_short", "sms"),
    ("voice_prompt", "voice"),
];

pub fn template_warnings(settings: &Settings) -> Vec<String> {
    let Ok(composer) = Composer::new(settings) else { return Vec::new() };
    let (phrases, mut warnings) = (&composer.phrases, Vec::new());
    let mut warn = |language: &str, name: &str, what: &str| {
        warnings.push(format!("templates.{language}.messages.{name}: {what}."));
    };
    let found_for = |language: &str, name| normalise(&phrases.language(language, name));
    for (name, main) in FOLLOWERS {
        for language in phrases.replaced_in(name).filter(|language| found_for(language, main) != *language) {
            warn(language, name, &format!("it is never used for a code, since this language has no {main}"));
        }
    }
    for language in phrases.replaced_in("sms").filter(|it| !sms::is_one_part(&composer.sample_sms(it))) {
        warn(
            language,
            "sms",
            "it takes more than one part, and each is paid for. One holds 160 characters, or 70 if any is outside GSM-7",
        );
    }
    if settings.channels.uses_for(ProviderName::Twilio, Channel::Voice) {
        let asks_in_english = |it: &&str| !it.starts_with("en") && found_for(it, "voice_prompt") == "en";
        for language in phrases.replaced_in("voice").filter(asks_in_english) {
            warn(language, "voice", "this language has no voice_prompt, so a call asks for a key in English");
        }
    }
    warnings
}
