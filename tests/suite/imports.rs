//! The files that other services export. Each sample follows its service's documented shape.

use countersign_tests::*;
use serde_json::{Value, json};

use crate::transfer::{bcrypt_of, dry_run, import};

// Of `PASSWORD`, by Python's hashlib.
const DJANGO: &str = "pbkdf2_sha256$1000$pepperandsalt$klV+RccZM9QRmdtZWYfF133DKNxppQdUdxTDCLPm0Pk=";
const PBKDF2: &str = "$pbkdf2-sha512$i=1000,l=64$MDEyMzQ1Njc4OWFiY2RlZg$uLv3Y4nw8B+ZqFJE05kUS3b0nq59qmrtgjrWd3C9h64MrXjeZSvXWNOzBuwECHUYegF6zqUFIzHImqc5cpHysg";
const CLERKS_PBKDF2: &str =
    "pbkdf2_sha256$1000$MDEyMzQ1Njc4OWFiY2RlZg==$8GvpFLh28XFvTon3LAUdKBepeV+D8Z3ezOhPk5wk5kM=";
const SCRYPT: &str = "424e5b10e07219d6fd884aa197d73c648dadf05aa9c1f31d579bb0b955a8807e";

// The example in the manual of Firebase's scrypt, for `user1password`.
const FIREBASE_CONFIG: &str = "hash_config {\r\n  algorithm: SCRYPT,\r\n  base64_signer_key: jxspr8Ki0RYycVU8zykbdLGjFQ3McFUH0uiiTvC8pVMXAn210wjLNmdZJzxUECKbm0QsEmYUSDzZvpjeJ9WmXA==,\r\n  base64_salt_separator: Bw==,\r\n  rounds: 8,\r\n  mem_cost: 14,\r\n}";
const FIREBASE_SALT: &str = "42xEC+ixf3L2lw==";
const FIREBASE_HASH: &str =
    "lSrfV15cpx95/sZS2W9c9Kp6i/LVgQNDNC/qzrCnh1SAyZvqmZqAjTdn3aoItz+VHjoZilo78198JAdRuid5lQ==";

const APP_SECRET: &str = "JBSWY3DPEHPK3PXP";

/// As it was downloaded, and as Windows saves it in UTF-8 and in UTF-16.
fn as_saved(file: &str) -> [Vec<u8>; 3] {
    let windows = format!("\u{FEFF}{}\r\n", file.replace('\n', "\r\n"));
    [file.into(), windows.clone().into(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect()]
}

/// Imports one spelling after a dry run of each. Gives the exit status, the count imported, and the lines reported.
async fn take(app: &TestApp, file: &str, more: &[&str]) -> Value {
    let summary = |(status, report): (i32, Value)| {
        let lines: Vec<&Value> =
            report["problems"].as_array().unwrap().iter().map(|it| &it["line"]).collect();
        json!([status, report["imported"], lines])
    };
    let mut dry_runs = Vec::new();
    for saved in as_saved(file) {
        dry_runs.push(summary(import(app, saved, &[more, &["--dry-run"]].concat()).await));
    }
    let taken = summary(import(app, &as_saved(file)[2], more).await);
    assert!(dry_runs.iter().all(|dry_run| *dry_run == taken), "{dry_runs:?} {taken}");
    taken
}

async fn stored(app: &TestApp, address: &str) -> Value {
    app.items("USER#").await.into_iter().find(|it| it["email"]["target"]["address"] == address).unwrap()
}

async fn finish_with_app(app: &TestApp) {
    let code = app.app_code(&format!("otpauth://totp/a?secret={APP_SECRET}"), 0).await;
    app.second_step("totp", &code).await.await.ok();
}

#[tokio::test]
async fn auth0s_csv_loses_its_marks_and_no_second_factor() {
    let app = TestApp::start().await;
    let file = r#"user_id,email,email_verified,name,blocked,multifactor,multifactor_last_modified,picture
"'auth0|1","'ines@example.com",true,"'Inês",,"'[]",,"'https://example.com/1.png"
"'auth0|2","'guarded@example.com",true,,,"'[""guardian""]",2024-05-01T10:00:00Z,
"'auth0|3","'blocked@example.com",true,,true,,2024-05-01T10:00:00Z,"#;
    assert_eq!(take(&app, file, &[]).await, json!([1, 2, [3]]));
    assert_eq!(stored(&app, "ines@example.com").await["nickname"], "Inês");
    assert_eq!(stored(&app, "blocked@example.com").await["disabled"], true);

    assert_eq!(take(&app, "Email,Name\nd'arcy@example.com,'t Hooft", &[]).await, json!([0, 1, []]));
    assert_eq!(stored(&app, "d'arcy@example.com").await["nickname"], "'t Hooft");
}

#[tokio::test]
async fn auth0s_import_format_keeps_hashes_and_factors() {
    let app = TestApp::with(NO_LIMITS).await;
    let hashed = |algorithm, hash: &str| json!({"algorithm": algorithm, "hash": {"value": hash}});
    let bcrypt = hashed("bcrypt", &bcrypt_of(PASSWORD, bcrypt::Version::TwoB));
    let scrypt = json!({"algorithm": "scrypt", "hash": {"value": SCRYPT, "encoding": "hex"}, "salt": {"value": "abc123"}, "keylen": 32, "cost": 1024});
    let user = |name: &str, hash: &Value, factors: Value| json!({"email": format!("{name}@example.com"), "email_verified": true, "phone": "", "custom_password_hash": hash, "mfa_factors": factors});
    let list = [
        user("ana", &bcrypt, json!([{"totp": {"secret": APP_SECRET}}])),
        user("texted", &bcrypt, json!([{"phone": {"value": PHONE}}])),
        user("pbkdf2", &hashed("pbkdf2", PBKDF2), json!([])),
        user("scrypt", &scrypt, Value::Null),
        user("md5", &hashed("md5", "0cc175b9c0f1b6a831c399e269772661"), Value::Null),
        user("mailed", &bcrypt, json!([{"email": {"value": "other@example.com"}}])),
    ];
    let file = serde_json::to_string_pretty(&list).unwrap();
    let starts: Vec<usize> =
        file.lines().zip(1..).filter(|(text, _)| *text == "  {").map(|it| it.1).collect();
    assert_eq!(take(&app, &file, &[]).await, json!([1, 5, starts[4..]]));

    finish_with_app(&app).await;
    let halfway = app.login("texted@example.com", PASSWORD).await.ok();
    app.finish(&halfway, &app.code(PHONE).await).await.ok();
    for address in ["pbkdf2@example.com", "scrypt@example.com"] {
        for wrong in [OTHER_PASSWORD, &format!("{PASSWORD}\0")] {
            app.login(address, wrong).await.refused(401, "AUTH_INVALID_CREDENTIALS");
        }
        app.login(address, PASSWORD).await.ok();
        assert!(text(&stored(&app, address).await["passwordHash"]).starts_with("$argon2id"));
    }
    assert!(stored(&app, "md5@example.com").await["passwordHash"].is_null());
}

#[tokio::test]
async fn clerks_csv_gives_only_what_was_verified() {
    let app = TestApp::start().await;
    let file = format!(
        "id,first_name,last_name,username,primary_email_address,primary_phone_number,verified_email_addresses,\
        unverified_email_addresses,verified_phone_numbers,unverified_phone_numbers,totp_secret,password_digest,password_hasher
user_1,Ana,Lima,ana,{EMAIL},{PHONE},{EMAIL},,{PHONE},,{APP_SECRET},{DJANGO},pbkdf2_sha256_django
user_2,,,,b@example.com,,old@example.com|b@example.com,,,,,{CLERKS_PBKDF2},pbkdf2_sha256
user_3,,,,c@example.com,,,c@example.com,,,,,
user_4,,,,d@example.com,,d@example.com,,,,not a secret!,,"
    );
    assert_eq!(take(&app, &file, &[]).await, json!([1, 2, [3, 4, 5]]));
    finish_with_app(&app).await;
    assert_eq!(stored(&app, EMAIL).await["phone"]["target"]["address"], PHONE);
    app.login("b@example.com", PASSWORD).await.ok();
}

#[tokio::test]
async fn firebases_json_keeps_its_scrypt_its_phones_and_its_bans() {
    let (app, config) = (TestApp::start().await, tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&config, FIREBASE_CONFIG).unwrap();
    let list = json!({"users": [
        {"localId": "a1", "email": EMAIL, "emailVerified": true, "passwordHash": FIREBASE_HASH, "salt": FIREBASE_SALT, "createdAt": "1712966400000", "providerUserInfo": []},
        {"localId": "a2", "phoneNumber": PHONE, "displayName": "a \"}] \\"},
        {"localId": "a3", "email": "off@example.com", "emailVerified": true, "disabled": true, "mfaInfo": [{"phoneInfo": OTHER_PHONE}]},
    ]});
    let file = serde_json::to_string_pretty(&list).unwrap();
    assert_eq!(
        dry_run(&app, &file).await,
        json!([3, [3]]),
        "without the project's key, the hash is reported"
    );
    assert_eq!(
        take(&app, &file, &["--firebase-hash-config", config.path().to_str().unwrap()]).await,
        json!([0, 3, []])
    );

    assert_eq!(stored(&app, EMAIL).await["createdAt"], 1_712_966_400_000_i64);
    app.login(EMAIL, "user2password").await.refused(401, "AUTH_INVALID_CREDENTIALS");
    app.login(EMAIL, "user1password").await.ok();
    assert_eq!(app.sign_in(PHONE).await["user"]["nickname"], "a \"}] \\");
    let off = stored(&app, "off@example.com").await;
    assert_eq!(json!([off["disabled"], off["twoFactor"]]), json!([true, true]));
}

#[tokio::test]
async fn cognitos_csv_keeps_the_phone_as_a_second_factor() {
    let app = TestApp::start().await;
    let file = format!(
        "name,email,email_verified,phone_number,phone_number_verified,custom:favorite,cognito:mfa_enabled,cognito:username
Lima\\, Ana,{EMAIL},TRUE,{PHONE},TRUE,blue,TRUE,ana
,b@example.com,TRUE,,,red,FALSE,bo
,c@example.com,TRUE,{OTHER_PHONE},FALSE,,TRUE,cy"
    );
    assert_eq!(take(&app, &file, &[]).await, json!([1, 2, [4]]));
    assert_eq!(stored(&app, EMAIL).await["nickname"], "Lima, Ana");
    assert!(app.sign_in(EMAIL).await["secondFactor"].is_object());
}

#[tokio::test]
async fn a_sheets_dates_and_bans_are_read_or_reported() {
    let app = TestApp::start().await;
    let dates = [
        "13/04/2024",
        "4/13/24 10:00",
        "13.04.2024",
        "2024/04/13",
        "13-Apr-2024",
        "2024-04-13T10:00:00Z",
        "03/04/2024",
        "soon",
    ];
    let rows =
        dates.iter().enumerate().map(|(n, date)| format!("\np{n}@example.com;{date};{}", u8::from(n > 0)));
    let file = format!("Email;Created_At;is_active{}", rows.collect::<String>());
    assert_eq!(take(&app, &file, &[]).await, json!([0, 8, [8, 9]]));
    for n in 0..6 {
        let account = stored(&app, &format!("p{n}@example.com")).await;
        assert_eq!(
            json!([account["createdAt"], account["disabled"]]),
            json!([1_712_966_400_000_i64, n == 0])
        );
    }
}

#[tokio::test]
async fn a_slip_past_bcrypts_72_bytes_never_becomes_the_password() {
    let (app, password) = (TestApp::start().await, format!("{}1", "long horse ".repeat(8)));
    let file = format!("email,password_hash\n{EMAIL},{}", bcrypt_of(&password, bcrypt::Version::TwoB));
    import(&app, file, &[]).await;
    for offered in [&password.replace('1', "2"), &password[..72], &password] {
        app.login(EMAIL, offered).await.ok();
    }
}

#[tokio::test]
async fn a_second_run_brings_back_nobody_who_has_left_or_moved() {
    let app = TestApp::with(NO_LIMITS).await;
    let file = format!("email,password\n{EMAIL},{DJANGO}\nb@example.com,{DJANGO}");
    import(&app, &file, &[]).await;
    let (leaver, mover) =
        (app.login(EMAIL, PASSWORD).await.ok(), app.login("b@example.com", PASSWORD).await.ok());
    app.as_member("DELETE", "/auth/me", &leaver).await.ok();
    app.attach(&mover, "new@example.com").await.await.ok();
    app.work().await;

    for file in [file.clone(), file.replace(DJANGO, CLERKS_PBKDF2)] {
        let (status, report) = import(&app, file, &[]).await;
        assert_eq!(json!([status, report["imported"], report["alreadyThere"]]), json!([0, 0, 2]));
    }
    app.login("b@example.com", PASSWORD).await.refused(401, "AUTH_INVALID_CREDENTIALS");
}

#[tokio::test]
async fn a_damaged_json_list_loses_no_user_in_silence() {
    let app = TestApp::start().await;
    let [a, b] =
        ["a", "b"].map(|name| json!({"email": format!("{name}@example.com"), "email_verified": true}));
    for (file, expected) in [
        (format!("[{a}, 7, {b}]"), json!([2, [2]])),
        (
            format!("{{\"total\": 2, \"users\": [\n{a},\n{{\"email\": }},\n{b}\n], \"next\": null}}"),
            json!([2, [3]]),
        ),
        (format!("[\n{a},\n{b}"), json!([2, [3]])),
        (format!("[\n{a}\n]\n[\n{b}\n]"), json!([1, [4]])),
        (format!("{a:#}\n{b:#}"), json!([2, []])),
        ("[Export]\nEmail\na@example.com".to_owned(), json!([1, []])),
    ] {
        assert_eq!(dry_run(&app, &file).await, expected, "{file}");
    }
}

#[tokio::test]
async fn an_oversize_or_tangled_row_is_refused_and_the_next_goes_in() {
    let app = TestApp::start().await;
    let (user, long) = (json!({"email": EMAIL, "email_verified": true}), "x".repeat(2 << 20));
    for (file, line) in [
        (format!("Email,Name\n{}\n{EMAIL},Ana", ",".repeat(12 << 20)), 2),
        (format!("{{\"name\": \"{long}\"}}\n{user}"), 1),
        (format!("[\n{{\"name\": \"{long}\"}},\n{user}]"), 2),
    ] {
        let (status, report) = import(&app, file, &["--dry-run"]).await;
        assert_eq!(json!([status, report["imported"], report["problems"][0]["line"]]), json!([1, 1, line]));
        assert!(text(&report["problems"][0]["cause"]).contains("1 MiB"));
    }
    let tangled = format!("Email,Name\n{}", "a@example.com\",\"U\n".repeat(400));
    assert_eq!(import(&app, tangled, &[]).await.1["refused"], 400);
}
