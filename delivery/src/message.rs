//! The words that a code travels in.

use std::collections::BTreeMap;

use engine::sender::CodeToSend;
use minijinja::{Value, context};
use rules::code::Code;
use rules::notice::{Detail, Notice};
use rules::target::{Channel, Target};
use rules::time::HOUR;
use runtime::phrases::Phrases;
use runtime::settings::Settings;
use runtime::{StartError, locales};

use crate::{callers_text, sms, speech};

const SAMPLE_CODE: &str = "012345";
/// An SMS shows no more of `bind` than this, and no less even if it then takes two parts.
const BIND_LENGTHS: std::ops::RangeInclusive<usize> = 16..=120;

pub struct Message<'a> {
    pub target: &'a Target,
    pub channel: Channel,
    /// For the providers that put it in a template of their own.
    pub code: Option<&'a Code>,
    pub lasts_seconds: u32,
    pub locale: &'a str,
    /// The language that `text` is in.
    pub language: String,
    /// Empty but for e-mail, as is `html`.
    pub subject: String,
    pub text: String,
    pub html: String,
    /// For a call: what asks for a key before `text` is read.
    pub prompt: String,
    /// These three are in `text` already, and are for the providers that write their own. `bind` may be empty.
    pub bind: String,
    pub app_name: Option<String>,
    pub app_hash: Option<String>,
}

pub struct Composer {
    pub phrases: Phrases,
    app_name: String,
    autofill_host: Option<String>,
    app_hash: Option<String>,
}

impl Composer {
    pub fn new(settings: &Settings) -> Result<Self, StartError> {
        let sample = context! {
            code => SAMPLE_CODE, context => "signup", bind => "", purpose => "", lifetime => "", seconds => 300, minutes => 5, attempts => 5,
            lines => vec![SAMPLE_CODE],
        };
        let phrases = Phrases::new(locales::MESSAGES, settings, &sample)?;
        for name in ["sms", "sms_short", "voice", "email_text", "email_html"] {
            if let Some(language) = phrases
                .replaced_in(name)
                .find(|language| !phrases.render(language, name, &sample).contains(SAMPLE_CODE))
            {
                return Err(StartError::new(
                    format!("templates.{language}.messages.{name}"),
                    "does not show {{ code }}",
                ));
            }
        }
        Ok(Self {
            phrases,
            app_name: settings.app_name.clone(),
            autofill_host: settings.sms.autofill_host.clone(),
            app_hash: settings.sms.android_app_hash.clone(),
        })
    }

    pub fn compose<'a>(&self, outgoing: &'a CodeToSend<'a>, channel: Channel) -> Message<'a> {
        let locale = &outgoing.wording.locale;
        // One language for the whole message, even where an operator's language lacks some templates.
        let template = match channel {
            Channel::Email => "email_text",
            Channel::Voice => "voice",
            Channel::Sms | Channel::Whatsapp | Channel::Telegram => "sms",
        };
        let language = self.phrases.language(locale, template);
        let bind = outgoing
            .purpose
            .bind
            .as_deref()
            .filter(|_| outgoing.policy.show_bind)
            .map(callers_text::plain)
            .unwrap_or_default();
        let (code, seconds) = (outgoing.code.reveal(), outgoing.lasts_seconds);
        // `minutes` is rounded down: a message must not promise more time than there is.
        let variables = context! { code, context => outgoing.purpose.context.as_str(), seconds, minutes => seconds / 60, attempts => outgoing.attempts };
        let part = |name| self.phrases.render(&language, name, &variables);
        let variables = context! { lifetime => part("lifetime"), purpose => part("purpose"), ..variables };
        let app_name = outgoing
            .wording
            .app_name
            .as_deref()
            .map(callers_text::plain)
            .or(outgoing.policy.friendly_name.clone());
        let variables = app_name
            .clone()
            .into_iter()
            .fold(variables, |variables, app_name| context! { app_name, ..variables });
        let app_hash = outgoing.wording.app_hash.as_deref().or(self.app_hash.as_deref());
        let with_bind = context! { bind => bind.as_str(), ..variables.clone() };
        let (subject, text, html) = match channel {
            Channel::Email => self.mail(&language, "email_subject", "email_text", &with_bind),
            Channel::Sms => {
                (String::new(), self.sms(&language, code, &bind, app_hash, &variables), String::new())
            }
            Channel::Voice => {
                let spoken = context! { code => speech::spelled_out(code), ..with_bind };
                (String::new(), self.phrases.render(&language, "voice", &spoken), String::new())
            }
            Channel::Whatsapp | Channel::Telegram => {
                (String::new(), self.phrases.render(&language, "sms", &with_bind), String::new())
            }
        };
        let prompt = if channel == Channel::Voice {
            self.phrases.render(&language, "voice_prompt", &variables)
        } else {
            String::new()
        };
        Message {
            target: &outgoing.purpose.target,
            channel,
            code: Some(outgoing.code),
            lasts_seconds: seconds,
            locale,
            language,
            subject,
            text,
            html,
            prompt,
            bind,
            app_name,
            app_hash: app_hash.map(str::to_owned),
        }
    }

    pub fn notice<'a>(&self, notice: &'a Notice) -> Message<'a> {
        let Notice { target, template, locale, details } = notice;
        let (language, channel) = (self.phrases.language(locale, template), target.default_channel());
        let variables = context! { code => "", context => "", bind => "", purpose => "", lifetime => "", seconds => 0, minutes => 0, attempts => 0 };
        let details = details.iter().map(|(name, detail)| match detail {
            Detail::Text(text) => (name.clone(), Value::from(text.as_str())),
            Detail::List(texts) => (name.clone(), Value::from(texts.clone())),
        });
        let variables = context! { ..variables, ..Value::from(details.collect::<BTreeMap<_, _>>()) };
        let (subject, text, html) = match channel {
            Channel::Email => self.mail(&language, "notice_subject", template, &variables),
            _ => {
                let text = self.phrases.render(&language, template, &variables);
                // An operator's own words are sent as written, and so are details, which the owner may need to act on.
                let is_fixed =
                    self.phrases.replaced_in(template).any(|it| it == language) || !notice.details.is_empty();
                (
                    String::new(),
                    if is_fixed { text } else { sms::shortened(&text, &self.app_name) },
                    String::new(),
                )
            }
        };
        Message {
            target,
            channel,
            code: None,
            lasts_seconds: HOUR,
            locale,
            language,
            subject,
            text,
            html,
            prompt: String::new(),
            bind: String::new(),
            app_name: None,
            app_hash: None,
        }
    }

    /// The text of a usual code.
    pub fn sample_sms(&self, language: &str) -> String {
        let variables = context! { code => SAMPLE_CODE, context => "signup", seconds => 300, minutes => 5, attempts => 5 };
        let part = |name| self.phrases.render(language, name, &variables);
        let variables = context! { lifetime => part("lifetime"), purpose => part("purpose"), ..variables };
        self.sms(language, SAMPLE_CODE, "", self.app_hash.as_deref(), &variables)
    }

    /// The subject, the text and the HTML.
    fn mail(&self, language: &str, subject: &str, text: &str, variables: &Value) -> (String, String, String) {
        let text = self.phrases.render(language, text, variables);
        let lines: Vec<String> =
            text.lines().map(str::trim).filter(|line| !line.is_empty()).map(str::to_owned).collect();
        // The layout is shared, so it is told the text's language and not its own.
        let layout =
            context! { ..context! { lines, ..variables.clone() }, ..runtime::phrases::script(language) };
        let html = self.phrases.render(language, "email_html", &layout);
        (self.phrases.render(language, subject, variables).replace(char::is_control, " "), text, html)
    }

    /// The fullest wording that fits in one part: the usual text, the short one, then that with less of `bind`.
    fn sms(
        &self,
        language: &str,
        code: &str,
        bind: &str,
        app_hash: Option<&str>,
        variables: &Value,
    ) -> String {
        let hash_line = app_hash.map(|hash| format!("\n{hash}")).unwrap_or_default();
        // Browsers read only the last line, with nothing after it.
        let autofill_line =
            self.autofill_host.as_ref().map(|host| format!("\n\n@{host} #{code}")).unwrap_or_default();
        let wording = |name: &str, length: usize| {
            let bind = match bind.char_indices().nth(length) {
                Some((end, _)) => format!("{}...", bind[..end].trim_end_matches([' ', '.'])),
                None => bind.to_owned(),
            };
            self.phrases.render(language, name, &context! { bind, ..variables.clone() })
                + &hash_line
                + &autofill_line
        };
        let fits = |text: &String| {
            sms::is_one_part(text) && (app_hash.is_none() || text.len() <= sms::ANDROID_BYTES)
        };
        let is_replaced = |name| self.phrases.replaced_in(name).any(|replaced| replaced == language);
        let usual = wording("sms", *BIND_LENGTHS.end());
        // An operator's own text is sent as written, unless they gave a short one too.
        if fits(&usual) || (is_replaced("sms") && !is_replaced("sms_short")) {
            return usual;
        }
        let mut shorter = BIND_LENGTHS.rev().step_by(4).map(|length| wording("sms_short", length));
        shorter.find(fits).unwrap_or_else(|| wording("sms_short", *BIND_LENGTHS.start()))
    }
}
