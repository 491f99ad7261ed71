//! A message as a call: SSML for Amazon Polly's voices, which both AWS and Twilio speak with.

use runtime::languages::primary;

use crate::Message;

/// A language, a voice that speaks it, and Twilio's tag for that voice.
const VOICES: [(&str, &str, &str); 21] = [
    ("en", "Joanna", "en-US"),
    ("ar", "Zeina", "arb"),
    ("cy", "Gwyneth", "cy-GB"),
    ("da", "Naja", "da-DK"),
    ("de", "Marlene", "de-DE"),
    ("es", "Lupe", "es-US"),
    ("fr", "Celine", "fr-FR"),
    ("is", "Dora", "is-IS"),
    ("it", "Carla", "it-IT"),
    ("ja", "Mizuki", "ja-JP"),
    ("ko", "Seoyeon", "ko-KR"),
    ("nb", "Liv", "nb-NO"),
    ("nl", "Lotte", "nl-NL"),
    ("no", "Liv", "nb-NO"),
    ("pl", "Ewa", "pl-PL"),
    ("pt", "Camila", "pt-BR"),
    ("ro", "Carmen", "ro-RO"),
    ("ru", "Tatyana", "ru-RU"),
    ("sv", "Astrid", "sv-SE"),
    ("tr", "Filiz", "tr-TR"),
    ("zh", "Zhiyu", "cmn-CN"),
];
const BETWEEN_CHARACTERS: &str = ", ";

/// A code as it is written for any voice, so that none reads it as one number.
pub fn spelled_out(code: &str) -> String {
    code.to_ascii_uppercase().chars().map(String::from).collect::<Vec<_>>().join(BETWEEN_CHARACTERS)
}

/// The voice's name and its tag.
pub fn voice(message: &Message) -> (&'static str, &'static str) {
    let own = VOICES.iter().find(|(language, ..)| primary(&message.language) == *language);
    let (_, name, tag) = own.unwrap_or(&VOICES[0]);
    (name, tag)
}

pub fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// What goes inside `<speak>` or `<Say>`. All of the text is escaped, so the only markup is ours.
pub fn markup(message: &Message) -> String {
    let text = escaped(&message.text);
    let Some(code) = message.code.map(|code| spelled_out(code.reveal())) else { return text };
    let paused = code.replace(BETWEEN_CHARACTERS, r#", <break time="400ms"/>"#);
    text.replace(&code, &format!(r#"<prosody rate="slow">{paused}</prosody>"#))
}
