//! Seeded damage to the files that `countersign users import` reads.

use countersign_tests::*;
use serde_json::json;

use crate::transfer::users;

const HEADER: &str = "email;phone;password;verified;created_at";
const ROW: &str = "ana@example.com;447400123456;$2b$04$abcdefghijklmnopqrstuuMFdJu9yVgmagVAIC24fOZkaFqd3s9JC;2024-05-01 12:00:00+00;2024-05-01";
const ARGON2: &str = "$argon2id$v=19$m=16,t=2,p=1$c29tZXNhbHQ$RdescudvJCsgt3ub";

async fn exit_of_import(app: &TestApp, content: &[u8]) -> i32 {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    users(app, &["import", "--dry-run", file.path().to_str().unwrap()]).await.0
}

fn auth0_line() -> String {
    json!({"email": EMAIL, "email_verified": true, "passwordHash": ARGON2}).to_string()
}

async fn exported_line() -> String {
    let app = TestApp::with(PASSKEY_SETTINGS).await;
    let tokens = app.registered(EMAIL).await;
    app.add_passkey(&tokens, &Passkey::default()).await.ok();
    app.add_app(&tokens).await;
    String::from_utf8(users(&app, &["export"]).await.1).unwrap().trim_end().to_owned()
}

#[tokio::test]
async fn no_row_crashes_an_import() {
    let (app, auth0, ours) = (TestApp::with(PASSKEY_SETTINGS).await, auth0_line(), exported_line().await);
    for (start, sound) in [(HEADER, ROW), (&auth0, &auth0), (&ours, &ours)] {
        let file = [vec![start.into()], damaged(sound.as_bytes(), 2000)].concat().join(&b'\n');
        assert_eq!(exit_of_import(&app, &file).await, 1, "{start}");
    }
}

#[tokio::test]
async fn no_header_or_encoding_crashes_an_import() {
    let app = TestApp::start().await;
    let sheet = "Our users\r\n\"E-mail\",Mobile,Verified\r\nana@example.com,,yes\r\n";
    let utf16 = format!("\u{feff}{sheet}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for sound in [sheet.into(), utf16, format!("[{}]", auth0_line()).into_bytes()] {
        assert_eq!(exit_of_import(&app, &sound).await, 0);
        for file in damaged(&sound, 30) {
            // It is imported, has a bad row, or cannot be read. A panic would give 101.
            assert!([0, 1, 2].contains(&exit_of_import(&app, &file).await), "{file:?}");
        }
    }
}
