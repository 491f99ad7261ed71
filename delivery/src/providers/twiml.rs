//! What Twilio says in a call. The code comes only after a key is pressed, so that voicemail never records it.
//!
//! Twilio then asks us what to say, and we store no code. So the words wait, sealed, in the address that it asks at.

use rules::time::Timestamp;
use runtime::Runtime;

use crate::message::Message;
use crate::speech;

pub const AFTER_KEY_PATH: &str = "/receipts/twilio/key";
const PURPOSE: &str = "words of a call";
const HANG_UP: &str = "<Response><Hangup/></Response>";

/// With no public address Twilio could not ask, and the code is read at once.
pub fn opening(runtime: &Runtime, message: &Message) -> String {
    let (voice, language) = speech::voice(message);
    let say = |words: &str| format!(r#"<Say voice="Polly.{voice}" language="{language}">{words}</Say>"#);
    let (code, ends_at) = (say(&speech::markup(message)), runtime.now().plus(message.lasts_seconds));
    let sealed = runtime.keyring.seal(PURPOSE, &format!("{} {code}", ends_at.0));
    let first = runtime.public_url().zip(sealed).map_or(code, |(url, sealed)| {
        let (action, prompt) = (format!("{url}{AFTER_KEY_PATH}?words={sealed}"), say(&speech::escaped(&message.prompt)));
        // With an empty `finishOnKey`, the hash key counts like any other.
        format!(r#"<Gather numDigits="1" finishOnKey="" timeout="8" action="{action}">{prompt}<Pause length="2"/>{prompt}</Gather>"#)
    });
    // The pause lets the person bring the phone to their ear.
    format!(r#"<Response><Pause length="1"/>{first}</Response>"#)
}

/// `query` is that of the address which Twilio asked at, and `keys` what was pressed.
pub fn after_key(runtime: &Runtime, query: &str, keys: &str) -> String {
    let words = || {
        let text = runtime.keyring.unseal(PURPOSE, query.strip_prefix("words=")?)?;
        let (ends_at, words) = text.split_once(' ')?;
        let is_live = Timestamp(ends_at.parse().ok()?) > runtime.now();
        (is_live && !keys.is_empty()).then(|| format!("<Response>{words}</Response>"))
    };
    words().unwrap_or_else(|| HANG_UP.to_owned())
}
