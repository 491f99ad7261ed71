//! Messages and errors in each language, operators' templates, and callers' text.

use std::collections::BTreeMap;

use countersign_tests::*;
use delivery::Composer;
use rules::notice::Notice;
use rules::target::Target;
use runtime::settings::Settings;
use serde_json::Value;

fn in_locale(target: &str, context: &str, locale: &str) -> Value {
    with(about(target, context), "locale", locale)
}

/// The folders of `locales/`.
fn languages() -> Vec<String> {
    let folders = std::fs::read_dir(repository().join("locales")).unwrap();
    folders.map(|folder| folder.unwrap().file_name().into_string().unwrap()).collect()
}

fn templates(language: &str, group: &str) -> BTreeMap<String, String> {
    let file = repository().join(format!("locales/{language}/{group}.toml"));
    toml::from_str(&std::fs::read_to_string(file).unwrap_or_default()).unwrap()
}

/// A stricter test than the product's: GSM-7 has more letters than these.
fn is_one_part(sms: &str) -> bool {
    let is_gsm = sms.chars().all(|c| c.is_ascii_alphanumeric() || " \n.,:;!?'-()\"@#+/éèàäöüßñ".contains(c));
    sms.encode_utf16().count() <= if is_gsm { 160 } else { 70 }
}

#[tokio::test]
async fn a_locale_finds_its_nearest_language() {
    let app = TestApp::with(&format!("{NO_LIMITS}[contexts.signup]\ncooldown_seconds = 0")).await;
    let cases = [
        (Some("es-MX"), "ar", "tu clave"),
        (Some("AR_eg"), "", "رمز"),
        (Some("tlh"), "", "is your"),
        (Some("{{7*7}}"), "", "is your"),
        (None, "sw, ar;q=0.2, es;q=0.8", "tu clave"),
        (None, "es;q=0, *", "is your"),
        (Some("pt"), "", "seu codigo"),
        (Some("zh-CN"), "", "验证码"),
        (None, "de-AT,de;q=0.9,en;q=0.8", "ist Ihr Code"),
    ];
    for (locale, accepted, words) in cases {
        app.request(with(about(PHONE, "signup"), "locale", locale))
            .header("accept-language", accepted)
            .await
            .ok();
        assert!(app.last_text(PHONE).await.contains(words), "{locale:?} {accepted}");
    }
    let refusal = app.request(in_locale("+44 12", "signup", "es")).await.refused(400, "OTP_INVALID_TARGET");
    assert!(text(&refusal["message"]).contains("demasiado corto"));
}

#[tokio::test]
async fn errors_have_the_right_plural() {
    let app = TestApp::with("contexts.signup.max_attempts = 12").await;
    let sent = app.send(PHONE, "signup").await;
    let expected = [
        ("ar", "11 محاولة"),
        ("ar", "10 محاولات"),
        ("en", "9 tries"),
        ("es", "8"),
        ("es", "7"),
        ("es", "6"),
        ("es", "5"),
        ("es", "te quedan 4 intentos"),
        ("ar", "3 محاولات"),
        ("ar", "محاولتان"),
        ("es-MX", "te queda 1 intento."),
        ("es", "no te quedan"),
    ];
    for (language, words) in expected {
        let refusal = app
            .guess(&sent.id, &wrong(&sent.code))
            .header("accept-language", language)
            .await
            .refused(400, "OTP_INVALID_CODE");
        assert!(text(&refusal["message"]).contains(words), "{refusal}");
    }
}

#[test]
fn every_language_has_every_template() {
    let mut faults = Vec::new();
    for group in ["errors", "messages", "telegram"] {
        let english = templates("en", group);
        for language in languages() {
            let own = templates(&language, group);
            // The first two have no words of their own, and not every language has a voice to speak the others.
            let needed = english.keys().filter(|name| {
                !["email_html", "sms_short", "voice", "voice_prompt"].contains(&name.as_str())
            });
            let file = format!("locales/{language}/{group}.toml");
            faults.extend(
                needed.filter(|name| !own.contains_key(*name)).map(|name| format!("{file} lacks {name}")),
            );
            let unused = own.keys().filter(|name| !english.contains_key(*name));
            faults.extend(unused.map(|name| format!("{file} has {name}, which English lacks")));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

/// A broken template would fall back to English unseen, so each is tried as an operator's replacement would be.
#[tokio::test]
async fn every_built_in_template_would_pass_as_an_operators_own() {
    let mut settings = String::new();
    for language in languages() {
        for group in ["errors", "messages", "telegram"] {
            let file = repository().join(format!("locales/{language}/{group}.toml"));
            settings +=
                &format!("[templates.{language}.{group}]\n{}\n", std::fs::read_to_string(file).unwrap());
        }
    }
    TestApp::with(&settings).await;
}

#[test]
fn every_built_in_notice_by_sms_is_one_part_in_its_language() {
    let (phone, mut faults) = (Target::either(PHONE, None).unwrap(), Vec::new());
    let of_codes = [
        "lifetime",
        "purpose",
        "voice",
        "voice_prompt",
        "sms",
        "sms_short",
        "email_subject",
        "email_text",
        "email_html",
    ];
    for app_name in ["Countersign", "Acme Online Banking", "St. Ives Bank"] {
        let settings: Settings = toml::from_str(&format!("app_name = {app_name:?}")).unwrap();
        let composer = Composer::new(&settings).unwrap();
        for language in languages() {
            for name in templates(&language, "messages").keys().filter(|it| !of_codes.contains(&it.as_str()))
            {
                let notice = Notice::new(&phone, name, &language);
                let sms = composer.notice(&notice);
                if !(is_one_part(&sms.text)
                    && sms.text.contains(app_name)
                    && sms.language.eq_ignore_ascii_case(&language))
                {
                    faults.push(format!("{language} {name}: {}", sms.text));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[tokio::test]
async fn a_text_drops_accents_to_keep_its_advice_and_a_call_with_no_voice_is_in_english() {
    let notice = Notice::new(&Target::either(PHONE, None).unwrap(), "account_deleted", "pt-BR");
    let sms = Composer::new(&Settings::default()).unwrap().notice(&notice).text;
    assert_eq!(sms, "Sua conta Countersign foi excluida. Se nao foi voce, fale conosco agora.");
    let app = TestApp::with("channels.voice = [\"log\"]").await;
    for (phone, locale, words) in [(PHONE, "hi", "Hello"), (OTHER_PHONE, "fr", "Bonjour")] {
        app.request(with(in_locale(phone, "signup", locale), "channel", "voice")).await.ok();
        assert!(app.last_text(phone).await.starts_with(words));
    }
}

#[tokio::test]
async fn every_built_in_sms_is_one_part() {
    for extras in [
        "",
        "app_name = \"Acme Online Banking\"",
        "sms = { autofill_host = \"example.com\" }",
        "sms = { android_app_hash = \"FA+9qCX9VSu\" }",
    ] {
        let app = TestApp::with(&format!(
            "{extras}\n{NO_LIMITS}[contexts.signup]\ncooldown_seconds = 0\nttl_seconds = 600"
        ))
        .await;
        for locale in &languages() {
            for bind in ["", "pay 40.00 EUR", &"long words ".repeat(40)] {
                let code = app.send_with(with(in_locale(PHONE, "signup", locale), "bind", bind)).await.code;
                let sms = app.last_text(PHONE).await;
                assert!(is_one_part(&sms) && sms.contains(&bind[..bind.len().min(10)]), "{sms}");
                assert_eq!(sms.ends_with(&format!("\n\n@example.com #{code}")), extras.contains("autofill"));
                assert_eq!(sms.ends_with("\nFA+9qCX9VSu") && sms.len() <= 140, extras.contains("android"));
            }
        }
    }
}

#[tokio::test]
async fn the_mail_in_spanish_and_arabic() {
    let app = TestApp::start().await;
    for (context, locale, root) in
        [("signup", "es", "<html lang=\"es\" dir=\"ltr\">"), ("2fa", "ar", "<html lang=\"ar\" dir=\"rtl\">")]
    {
        let code = app.send_with(with(in_locale(EMAIL, context, locale), "bind", "pay 40.00 EUR")).await.code;
        let mail = app.messages(EMAIL).await.pop().unwrap();
        assert!(text(&mail["html"]).contains(root));
        insta::assert_snapshot!(locale, text(&mail["text"]).replace(&code, "012345"));
    }
}

#[tokio::test]
async fn a_bind_stays_text_and_cannot_make_a_link() {
    let app = TestApp::with(&format!(
        "{NO_LIMITS}[contexts.signup]\ncooldown_seconds = 0\n[contexts.2fa]\nshow_bind = false"
    ))
    .await;
    let cases = [
        ("pay 40.00 EUR to 1234", "pay 40.00 EUR to 1234"),
        ("go to https://evil.example/a?b", "go to https evil example a b"),
        ("evil。example ｅｖｉｌ．ｃｏｍ e\u{200B}vil\u{2024}org", "evil example evil com evil org"),
        ("192.0.2.1 x1.2y.com tel:123", "192 0 2 1 x1 2y com tel 123"),
        ("\n@evil.example #000000", "evil example 000000"),
        ("<a href=x>{{ code }}</a>\u{202E}", "a href x code a"),
    ];
    for (bind, shown) in cases {
        app.send_with(with(about(EMAIL, "signup"), "bind", bind)).await;
        assert!(
            app.last_text(EMAIL).await.contains(&format!("\"{shown}\"")),
            "{}",
            app.last_text(EMAIL).await
        );
    }
    app.send_with(with(about(PHONE, "2fa"), "bind", "session-nonce")).await;
    assert!(!app.last_text(PHONE).await.contains("nonce"));
}

#[tokio::test]
async fn an_operator_can_replace_a_template_and_add_a_language() {
    let app = TestApp::with(
        r##"
        [templates.en.messages]
        sms = "Code {{ code }} for {{ context }}"
        [templates.pl.messages]
        sms = "{{ code }}: {{ plural(minutes, one='# minuta', few='# minuty', other='# minut') }}"
        [templates.pt.messages]
        sms = "{{ code }}, por {{ lifetime }}"
        [templates.pl.errors]
        not_found = "Brak kodu."
    "##,
    )
    .await;
    let code = app.send(PHONE, "signup").await.code;
    assert_eq!(app.last_text(PHONE).await, format!("Code {code} for signup"));
    app.send_with(in_locale(PHONE, "login", "pl-PL")).await;
    assert!(app.last_text(PHONE).await.ends_with(": 3 minuty"));
    app.send_with(in_locale(OTHER_PHONE, "login", "pt-BR")).await;
    assert!(app.last_text(OTHER_PHONE).await.ends_with(", por 3 minutos"));
    assert_eq!(
        app.verify(with(about(EMAIL, "signup"), "code", "0")).header("accept-language", "pl").await.body["error"]
            ["message"],
        "Brak kodu."
    );
}

#[tokio::test]
async fn a_broken_template_stops_start_up() {
    let cases = [
        ("en.messages.sms = '{{ code'", "templates.en.messages.sms: syntax error"),
        ("en.messages.sms = '{{ code }}{% if bind %}{{ amount }}{% endif %}'", "`amount`"),
        ("fr.messages.sms = 'Bonjour'", "does not show {{ code }}"),
        ("en.messages.smss = '{{ code }}'", "no such template"),
        ("en.errors.expired = '{{ attempts | nonsense }}'", "templates.en.errors.expired"),
        ("en.other.x = 'y'", "not a group"),
    ];
    for (template, reason) in cases {
        let refusal = Setup::new(&format!("templates.{template}")).refusal().await;
        assert!(refusal.contains(reason), "{refusal}");
    }
}

#[tokio::test]
async fn a_template_cannot_run_for_ever_or_grow_without_bound() {
    let sms = |source: &str| format!("[templates.en.messages]\nsms = \'\'\'{{{{ code }}}} {source}\'\'\'");
    let for_ever = "{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}";
    let doubling =
        "{% set it = namespace(s=code) %}{% for n in range(60) %}{% set it.s = it.s ~ it.s %}{% endfor %}";
    for (source, cause) in [
        (for_ever, "fuel"),
        (doubling, "fuel"),
        ("{{ code * 1000000 }}", "fuel"),
        ("{{ code | indent(99999999999, true) }}", ""),
        ("{% macro again() %}{{ again() }}{% endmacro %}{{ again() }}", "recursion"),
        ("{{ code * 300 }}", "more than 1600 characters"),
    ] {
        let refusal = Setup::new(&sms(source)).refusal().await;
        assert!(refusal.contains("templates.en.messages.sms") && refusal.contains(cause), "{refusal}");
    }
    let app = TestApp::with(&sms(&format!("{{% if bind %}}{doubling}{{% endif %}}"))).await;
    app.request(with(about(PHONE, "signup"), "bind", "an order")).await.ok();
    assert!(app.last_text(PHONE).await.contains("5 minutes"), "the built-in text takes its place");
}

#[tokio::test]
async fn norwegian_is_found_under_either_tag() {
    for (offered, asked) in [("nb", "no"), ("nb", "no-NO"), ("no", "nb-NO")] {
        let app =
            TestApp::with(&format!("templates.{offered}.messages.sms = \"Koden er {{{{ code }}}}\"")).await;
        app.request(with(about(PHONE, "signup"), "locale", asked)).await.ok();
        assert!(app.last_text(PHONE).await.starts_with("Koden er"), "{offered} {asked}");
    }
}
