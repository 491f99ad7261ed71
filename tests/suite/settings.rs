//! The settings file and the environment.

use countersign_tests::*;
use runtime::settings::Settings;

#[tokio::test]
async fn an_unknown_key_or_a_senseless_value_stops_start_up_with_its_name() {
    let cases = [
        ("app_nme = \"x\"", "app_nme"),
        ("app_name = ", "line 1"),
        ("\napp_name\u{A0}= \"x\"", "(line 2); the line has a no-break"),
        ("app_name =\u{202F}\"x\"", "no-break"),
        ("app_name = “x”", "curly quote"),
        ("app_name = \"a\\nb\"", "app_name: must be one line"),
        ("default_region = \"UK\"", "default_region: \"UK\" is not"),
        ("allowed_countries = [\"GBR\"]", "allowed_countries"),
        ("allowed_origins = [\"*\"]", "allowed_origins"),
        ("allowed_origins = [\"https://example.com/app\"]", "allowed_origins"),
        ("[limits]\nper_ip = [{ max = 0, seconds = 1 }]", "limits.per_ip.max"),
        ("[limits]\nper_target = [{ max = 1, seconds = 0 }]", "limits.per_target.seconds"),
        ("[limits]\nlock_after_failures = 0", "limits.lock_after_failures"),
        ("[contexts.login]\nttl = 1", "contexts.login.ttl"),
        ("[contexts.login]\nttl_seconds = -1", "contexts.login.ttl_seconds"),
        ("[contexts.login]\nmax_attempts = 0", "contexts.login.max_attempts"),
        ("[contexts.login]\ncode_length = 3", "contexts.login.code_length: must be from 4 to 10"),
        ("[contexts.login]\nalphabet = \"01234567899\"", "repeats a character"),
        ("[contexts.login]\nalphabet = \"01\"", "64 possible codes"),
        ("[contexts.login]\nalphabet = \"0123456789-\"", "contexts.login.alphabet"),
        ("[contexts.\"a b\"]", "contexts.a b"),
        ("[channels]\nsms = [\"ses\"]", "channels.sms: ses does not carry"),
        ("[channels]\nsms = [\"pigeon\"]", "channels.sms"),
        ("channels.sms = [\"twilio\"]", "providers.twilio.account_sid: is needed"),
        ("channels.sms = [\"twilio\"]\nproviders.twilio.account_sid = \"AC1\"", "TWILIO_AUTH_TOKEN"),
        ("channels.countries.UK.sms = []", "channels.countries"),
        (
            "channels.email = [\"smtp\"]\nproviders.smtp = { host = \"mail.example\", security = \"none\" }",
            "providers.smtp.security",
        ),
        ("webhook.url = \"http://app.example.com\"", "webhook.url: must start with https://"),
        ("guard.shards = 1", "guard.shards"),
        ("sms.autofill_host = \"https://example.com\"", "sms.autofill_host"),
        ("turnstile.action = \"send code\"", "turnstile.action"),
        ("turnstile.hostnames = [\"https://example.com\"]", "turnstile.hostnames"),
        ("[providers.ses]\nfrom = \"nobody\"", "providers.ses.from"),
        ("[test_targets]\n\"07400 123456\" = \"012345\"", "no country code"),
        ("[test_targets]\n\"+447400123456\" = \"1\"", "4 to 10"),
    ];
    for (settings, named) in cases {
        let refusal = Setup::new(settings).refusal().await;
        assert!(refusal.contains(named), "{settings}: {refusal}");
    }
}

#[tokio::test]
async fn a_secret_in_the_file_is_refused_without_being_shown() {
    let refusal = Setup::new("OTP_SECRET = \"hunter2hunter2\"").refusal().await;
    assert!(refusal.contains("OTP_SECRET") && !refusal.contains("hunter2"), "{refusal}");
    assert!(Setup::new("").variable("OTP_SECRET", "short").refusal().await.contains("at least 32"));
}

#[test]
fn a_partial_table_keeps_the_other_defaults() {
    let settings = Settings::parse(
        "[contexts.login]\ncode_length = 8\n[contexts.register]\nmax_attempts = 2\n[limits]\nper_ip = []",
    )
    .unwrap();
    let login = &settings.contexts["login"];
    assert_eq!(
        (login.code_length, login.ttl_seconds, login.max_attempts, login.cooldown_seconds),
        (8, 180, 3, 60)
    );
    assert!(settings.contexts["register"].private);
    assert_eq!(settings.limits.per_target.len(), 2);
}

#[test]
fn the_file_may_be_saved_by_windows() {
    let (folder, text) = (tempfile::tempdir().unwrap(), "\u{FEFF}# settings\r\napp_name = \"Café\"\r\n");
    let path = folder.path().join("countersign.toml");
    for bytes in [
        text.as_bytes().to_vec(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ] {
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(Settings::read(&path).unwrap().app_name, "Café");
    }
    std::fs::write(&path, b"app_name = \"Caf\xE9\"").unwrap();
    assert!(Settings::read(&path).err().unwrap().to_string().contains("save it as UTF-8"));
}

#[test]
fn the_file_that_ships_with_the_stack_loads_and_leaves_the_countries_to_the_team() {
    assert!(
        Settings::read(&repository().join("config/countersign.toml")).unwrap().allowed_countries.is_none()
    );
}

#[tokio::test]
async fn config_check_warns_of_settings_that_do_nothing_or_cost_more_than_they_seem() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (settings, expected) in [
        ("contexts.signup.allow_custom_code = true", Some("allow_custom_code does nothing")),
        ("contexts.VA00000000000000000000000000000000.allow_custom_code = true", None),
        ("templates.fi.messages.email_subject = 'Koodi'", Some("has no email_text")),
        ("templates.es.messages.email_subject = 'Código'", None),
        ("test_targets.'qa+*@example.com' = '012345'", Some("no wildcard")),
        (
            "templates.pl.messages.sms = 'Twój kod to {{ code }}. Nie podawaj go nikomu, nawet naszym pracownikom. Nigdy!'",
            Some("more than one part"),
        ),
        ("templates.pl.messages.sms = 'Twój kod to {{ code }}.'", None),
        (
            "channels.voice = ['aws_sms']\nproviders.aws_sms.origination_identity = '+12025550123'",
            Some("voicemail"),
        ),
    ] {
        std::fs::write(&file, format!("allowed_countries = []\n{settings}")).unwrap();
        let mut check = command(&binary("countersign"));
        let report = json_from(check.args(["config", "check", "--json"]).arg(file.path())).await.unwrap();
        let warnings = report["warnings"].to_string();
        assert!(expected.map_or(warnings == "[]", |it| warnings.contains(it)), "{settings}: {warnings}");
    }
}

#[tokio::test]
async fn a_test_targets_verified_sends_do_not_count_and_its_others_do() {
    let (app, target) = (TestApp::with("test_targets.'qa@gmail.com' = '012345'").await, "qa@gmail.com");
    app.request(about(target, "2fa")).await.ok();
    for _ in 0..12 {
        let sent = app.request(about(target, "signup")).await.ok();
        app.guess(text(&sent["challengeId"]), "012345").await.ok();
    }
    for context in ["signup", "login"] {
        app.request(about(target, context)).await.ok();
    }
    app.advance(60).await;
    app.request(about(target, "signup")).await.refused(429, "OTP_RATE_LIMIT");
}
