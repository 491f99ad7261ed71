//! `countersign users import` and `export`.

use countersign_tests::*;
use serde_json::{Value, json};

const ID: &str = "6d1d1cd7-daca-4115-a1da-3990c01fa1f6";

/// Gives the exit status and standard output.
pub async fn users(app: &TestApp, arguments: &[&str]) -> (i32, Vec<u8>) {
    let own = app.variables.iter().filter(|(name, _)| !name.starts_with("AWS_ENDPOINT_URL_"));
    let output = command(&binary("countersign"))
        .envs(own)
        .args(["users", "--json"])
        .args(arguments)
        .output()
        .await
        .unwrap();
    (output.status.code().unwrap(), output.stdout)
}

pub async fn import(app: &TestApp, content: impl AsRef<[u8]>, more: &[&str]) -> (i32, Value) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    let (status, report) = users(app, &[&["import", file.path().to_str().unwrap()], more].concat()).await;
    (status, serde_json::from_slice(&report).unwrap())
}

pub fn bcrypt_of(password: &str, version: bcrypt::Version) -> String {
    bcrypt::hash_with_salt(password, 4, [7; 16]).unwrap().format_for_version(version)
}

#[tokio::test]
async fn supabases_users_keep_their_ids_and_passwords_and_a_second_run_changes_nothing() {
    let (app, typed) = (TestApp::start().await, "ﬁve cafe\u{301} crows");
    let hash = bcrypt_of(typed, bcrypt::Version::TwoA);
    let file = format!(
        "id,email,encrypted_password,email_confirmed_at,phone,phone_confirmed_at,raw_user_meta_data,banned_until\n\
        {ID},{EMAIL},{hash},2024-05-01 12:00:00+00,447400123456,2024-05-01 12:00:00+00,\"{{\"\"a\"\": 1,\n\"\"b\"\": 2}}\",null\n\
        null,unverified@example.com,{hash},null,null,null,{{}},null\n\
        null,banned@example.com,{hash},2024-05-01,null,null,{{}},2999-01-01 00:00:00+00\n"
    );
    assert_eq!(import(&app, &file, &["--dry-run"]).await.1["imported"], 2);
    assert!(app.items("USER#").await.is_empty());
    let (status, report) = import(&app, &file, &[]).await;
    assert_eq!(json!([status, report["imported"], report["problems"][0]["line"]]), json!([0, 2, 4]));
    for _ in 0..2 {
        let user = app.login(EMAIL, typed).await.ok()["user"].clone();
        assert_eq!(json!([user["id"], user["phone"]]), json!([ID, PHONE]));
    }
    assert!(
        text(
            &app.items(&format!("USER#{ID}")).await.iter().find(|it| it["sk"] == "-").unwrap()["passwordHash"]
        )
        .starts_with("$argon2id")
    );
    app.login("banned@example.com", typed).await.refused(403, "AUTH_FORBIDDEN");
    app.registered("unverified@example.com").await;
    let (status, report) = import(&app, &file, &[]).await;
    assert_eq!(json!([status, report["imported"], report["alreadyThere"]]), json!([0, 0, 2]));
}

#[tokio::test]
async fn the_empty_passwords_hash_is_no_password_and_a_nul_never_matches_bcrypt() {
    let app = TestApp::with(NO_LIMITS).await;
    let [of_nothing, real] = ["", PASSWORD].map(|it| bcrypt_of(it, bcrypt::Version::TwoA));
    let file = format!("email,encrypted_password\n{EMAIL},{of_nothing}\nb@example.com,{real}\n");
    assert_eq!(import(&app, file, &[]).await.1["imported"], 2);
    for count in [1, 8, 72] {
        app.login(EMAIL, &"\0".repeat(count)).await.refused(401, "AUTH_INVALID_CREDENTIALS");
    }
    assert_ne!(app.login(EMAIL, "").await.status, 200);
    let repeated = format!("{PASSWORD}\0{PASSWORD}");
    app.login("b@example.com", &repeated).await.refused(401, "AUTH_INVALID_CREDENTIALS");
    app.login("b@example.com", PASSWORD).await.ok();
}

#[tokio::test]
async fn a_spreadsheet_goes_in_however_it_was_saved_and_bad_rows_are_named_by_line() {
    let hash = bcrypt_of(PASSWORD, bcrypt::Version::TwoY);
    let rows = [
        "Our users|||".to_owned(),
        String::new(),
        " EMAIL |Phone|Password_Hash|Email Verified".to_owned(),
        format!("Ana@Example.com|447400123456|{hash}|TRUE"),
        "|||".to_owned(),
        String::new(),
        "b@example.com|4.474E+11||1".to_owned(),
        format!("c@example.com||{}|1", hash.replace("$04$", "$31$")),
        "d@example.com||hunter2|1".to_owned(),
        "ana@example.com|||1".to_owned(),
        "taken@example.com|||1".to_owned(),
        "e@example.com||$argon2id$v=19$m=4194304,t=3,p=1$c29tZXNhbHQ$RdescudvJCsgt3ub+b+dWRWJTmaaJObG|1"
            .to_owned(),
    ];
    let saved = |delimiter: &str, end: &str| rows.join(end).replace('|', delimiter);
    let utf16: Vec<u8> =
        format!("\u{FEFF}{}", saved("\t", "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    for file in
        [format!("\u{FEFF}{}\r\n", saved(";", "\r\n")).into_bytes(), saved(";", "\r").into_bytes(), utf16]
    {
        let app = TestApp::start().await;
        app.sign_in("taken@example.com").await;
        let (status, report) = import(&app, file, &[]).await;
        let lines: Vec<&Value> =
            report["problems"].as_array().unwrap().iter().map(|it| &it["line"]).collect();
        assert_eq!(
            json!([status, report["imported"], lines]),
            json!([1, 4, [7, 8, 9, 10, 11, 12]]),
            "{report}"
        );
        assert!(text(&report["problems"][5]["cause"]).contains("stall"), "{report}");
        assert_eq!(app.login(EMAIL, PASSWORD).await.ok()["user"]["phone"], PHONE);
    }
    assert_eq!(import(&TestApp::start().await, "a,b\n1,2", &[]).await.0, 2);
}

#[tokio::test]
async fn auth0s_export_goes_in() {
    let app = TestApp::start().await;
    let user = json!({"_id": {"$oid": "60425dc43519d90068f82973"}, "email": EMAIL, "email_verified": true, "passwordHash": bcrypt_of(PASSWORD, bcrypt::Version::TwoB)});
    let (status, report) =
        import(&app, format!("{user}\n\n{{\"email\": \"b@example.com\"}}\n{{broken\n"), &[]).await;
    assert_eq!(
        json!([status, report["imported"], report["leftOut"], report["problems"][1]["line"]]),
        json!([1, 1, 1, 4])
    );
    app.login(EMAIL, PASSWORD).await.ok();
}

#[tokio::test]
async fn export_then_import_loses_no_way_in() {
    let (provider, passkey) = (IdentityProvider::start().await, Passkey::default());
    let settings = format!("{PASSKEY_SETTINGS}\n{}", provider.settings());
    let old = TestApp::with(&settings).await;
    let tokens = old.registered(EMAIL).await;
    old.add_passkey(&tokens, &passkey).await.ok();
    old.post("/auth/identities", provider.body(&old, json!({}))).bearer(access(&tokens)).await.ok();
    let App { uri, recovery_codes } = old.add_app(&tokens).await;
    let (_, exported) = users(&old, &["export"]).await;
    assert_eq!(import(&old, &exported, &[]).await.1["alreadyThere"], 1);

    let new = Setup::new(&settings).at(old.started_at).start().await;
    assert_eq!(import(&new, &exported, &[]).await.0, 0);
    assert_eq!(new.with_passkey(&passkey).await.ok()["user"]["id"], tokens["user"]["id"]);
    assert!(new.post("/auth/token", provider.body(&new, json!({}))).await.ok()["secondFactor"].is_object());
    new.second_step("totp", &new.app_code(&uri, 30).await).await.await.ok();
    new.second_step("recoveryCode", &recovery_codes[0]).await.await.ok();
}

#[tokio::test]
async fn the_sealing_key_can_be_rotated() {
    let (data, [first, second]) = (tempfile::tempdir().unwrap(), ["1", "2"].map(|digit| digit.repeat(32)));
    let start = |key: &str, previous: &str| {
        Setup::new("")
            .data(data.path())
            .variable("OTP_TOTP_KEY", key)
            .variable("OTP_TOTP_KEY_PREVIOUS", previous)
            .start()
    };
    let app = start(&first, "").await;
    let App { uri, .. } = app.add_app(&app.registered(EMAIL).await).await;
    drop(app);
    assert_eq!(users(&start(&second, "").await, &["reseal"]).await.0, 2);
    assert_eq!(users(&start(&second, &first).await, &["reseal"]).await.0, 0);
    let app = start(&second, "").await;
    app.second_step("totp", &app.app_code(&uri, 30).await).await.await.ok();
}

/// RFC 6238, appendix B, for SHA-1. An app shows the last six digits.
#[tokio::test]
async fn the_rfcs_test_vectors_sign_in() {
    use base64::prelude::*;
    let source = TestApp::start().await;
    source.add_app(&source.registered(EMAIL).await).await;
    let mut line: Value = serde_json::from_slice(&users(&source, &["export"]).await.1).unwrap();
    (line["totpSecret"], line["factors"]["app"]["lastStep"]) =
        (json!(BASE64_URL_SAFE_NO_PAD.encode("12345678901234567890")), json!(0));
    for (at, code) in [
        (59, "94287082"),
        (1_111_111_109, "07081804"),
        (1_111_111_111, "14050471"),
        (1_234_567_890, "89005924"),
        (2_000_000_000, "69279037"),
        (20_000_000_000, "65353130"),
    ] {
        let app = Setup::new("").at(rules::time::Timestamp(at * 1000)).start().await;
        import(&app, line.to_string(), &[]).await;
        app.second_step("totp", &code[2..]).await.await.ok();
    }
}

#[tokio::test]
async fn an_untidy_name_is_kept_and_an_empty_file_is_refused() {
    let app = TestApp::start().await;
    let file = format!("Email,Name\n{EMAIL},\"Ana\r\n\tLima {}\"\n", "é".repeat(60));
    assert_eq!(import(&app, file, &[]).await.0, 0);
    assert_eq!(app.sign_in(EMAIL).await["user"]["nickname"], format!("Ana Lima {}", "é".repeat(55)));

    let (status, report) = import(&app, "\u{FEFF}\r\n", &[]).await;
    assert!(status == 2 && report.to_string().contains("it is empty"), "{status} {report}");
}

/// Gives how many rows would go in, and the lines of the others.
pub async fn dry_run(app: &TestApp, file: &str) -> Value {
    let (_, report) = import(app, file, &["--dry-run"]).await;
    json!([
        report["imported"],
        report["problems"].as_array().unwrap().iter().map(|it| &it["line"]).collect::<Vec<_>>()
    ])
}

#[tokio::test]
async fn a_stray_quote_loses_no_row_in_silence_and_a_cells_text_never_becomes_a_row() {
    let app = TestApp::start().await;
    for (rows, expected) in [
        ("a@example.com,\"Ana\nb@example.com,Bo\nc@example.com,Cy", json!([2, [2]])),
        ("\"a@example.com,Ana\nb@example.com,Bo\nc@example.com,\"Lima, Cy\"", json!([2, [2]])),
        ("a@example.com,\"Ana\nb@example.com,Bo\"\nc@example.com,Cy", json!([1, [2]])),
        ("a@example.com,\"Ana\n\"\"the\"\" 1st\"\nb@example.com,Bo 5\" tall\nwrong,Cy", json!([2, [5]])),
    ] {
        assert_eq!(dry_run(&app, &format!("Email,Name\n{rows}")).await, expected, "{rows}");
    }
}

#[tokio::test]
async fn the_header_is_found_under_any_title_and_any_column_that_says_unverified_is_heeded() {
    let app = TestApp::start().await;
    for (file, expected) in [
        ("Email;Имя\na@example.com;Ana", json!([1, []])),
        ("Users, email, phone\nEmail,Phone\na@example.com,", json!([1, []])),
        ("Email\n\nEmail\na@example.com", json!([1, []])),
        ("Phone,Verified\n447400123456,FALSE\n447400123457,TRUE", json!([1, [2]])),
        ("Email,Is_Verified\na@example.com,FALSE\nb@example.com,1", json!([1, [2]])),
        ("Email,Verification status\na@example.com,pending", json!([0, [2]])),
        ("Email,Unverified\na@example.com,TRUE", json!([0, [2]])),
        ("Email,Mobile confirmed\na@example.com,FALSE", json!([1, []])),
    ] {
        assert_eq!(dry_run(&app, file).await, expected, "{file}");
    }
}

#[tokio::test]
async fn an_export_escapes_what_would_break_a_line_and_a_failed_one_leaves_no_file() {
    let (app, folder) = (TestApp::start().await, tempfile::tempdir().unwrap());
    let (tokens, nickname) = (app.registered(EMAIL).await, "A\u{2028}n\u{202E}a");
    app.change(&tokens, json!({"nickname": nickname})).await.ok();
    let path = folder.path().join("users.jsonl");
    for status in [0, 2] {
        assert_eq!(users(&app, &["export", path.to_str().unwrap()]).await.0, status);
    }
    let line = std::fs::read_to_string(&path).unwrap();
    assert!(!line.contains(['\u{2028}', '\u{202E}']));
    assert_eq!(serde_json::from_str::<Value>(&line).unwrap()["nickname"], nickname);

    std::fs::remove_file(&path).unwrap();
    app.add_app(&tokens).await;
    let factors = app.items("FACTORS").await.remove(0);
    app.copy(&factors, 1, |_, factors| factors["app"]["sealedSecret"] = json!("damaged")).await;
    assert_eq!(users(&app, &["export", path.to_str().unwrap()]).await.0, 2);
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
}
