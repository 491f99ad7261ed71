//! A new team's first minutes: `init`, `dev`, the first mistakes, and the manual's samples.

use countersign_tests::*;
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, BufReader};

#[tokio::test]
async fn dev_finds_the_file_that_init_wrote_and_names_an_origin_that_it_lacks() {
    let folder = tempfile::tempdir().unwrap();
    let run =
        |words: &[&str]| command(&binary("countersign")).current_dir(&folder).args(words).spawn().unwrap();
    assert!(run(&["init"]).wait().await.unwrap().success());
    let file = folder.path().join("config/countersign.toml");
    std::fs::write(
        &file,
        std::fs::read_to_string(&file).unwrap().replace("\"Countersign\"", "\"Corner Shop\""),
    )
    .unwrap();

    let mut server = run(&["dev", "--port", "0", "--json"]);
    let line = BufReader::new(server.stdout.take().unwrap()).lines().next_line().await.unwrap().unwrap();
    let addresses: Value = serde_json::from_str(&line).unwrap();
    let (url, table) = (text(&addresses["url"]), text(&addresses["tableUrl"]));
    let request = client().post(format!("{url}/functions/v1/otp-request")).json(&about(PHONE, "signup"));
    Call(request).header("origin", "http://localhost:5173").await.ok();
    assert!(
        text(&Call(client().get(format!("{url}/dev/messages"))).await.ok()[0]["text"])
            .contains("Corner Shop")
    );
    let mut said = BufReader::new(server.stderr.take().unwrap()).lines();
    let first = said.next_line().await.unwrap().unwrap();
    assert!(first.contains("\"http://localhost:5173\" to allowed_origins"), "{first}");

    for (name, value) in [("host", "evil.example"), ("origin", "http://localhost:5173")] {
        assert_eq!(Call(client().post(table)).header(name, value).await.status, 403);
    }
}

#[tokio::test]
async fn an_unknown_context_lists_the_open_ones_in_development_only() {
    for (stage, lists) in [("development", true), ("staging", false)] {
        let app = Setup::new("[contexts.checkout]").variable("OTP_ENV", stage).start().await;
        let refusal = app.request(about(EMAIL, "sign-up")).await.refused(400, "OTP_BAD_REQUEST");
        assert_eq!(text(&refusal["message"]).contains("2fa, checkout, login, password_reset, signup"), lists);
    }
}

#[tokio::test]
async fn every_settings_sample_in_the_manual_passes_config_check() {
    let docs = std::fs::read_dir(repository().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.chain(["README.md", "clients/README.md"].map(|page| repository().join(page)));
    let (file, mut checked, mut faults) = (tempfile::NamedTempFile::new().unwrap(), 0, Vec::new());
    for page in pages.filter(|page| page.extension().is_some_and(|extension| extension == "md")) {
        for block in std::fs::read_to_string(&page).unwrap().split("```toml\n").skip(1) {
            let sample = block.split("```").next().unwrap();
            // Every file must choose its countries, and a sample shows only its own subject.
            let has_countries = sample.lines().any(|line| line.trim_start().starts_with("allowed_countries"));
            let countries = if has_countries { "" } else { "allowed_countries = []\n" };
            std::fs::write(&file, format!("{countries}{sample}")).unwrap();
            let output = command(&binary("countersign"))
                .args(["config", "check"])
                .arg(file.path())
                .output()
                .await
                .unwrap();
            if !output.status.success() {
                faults.push(format!("{}: {}", page.display(), String::from_utf8_lossy(&output.stderr)));
            }
            checked += 1;
        }
    }
    assert!(checked >= 10 && faults.is_empty(), "of {checked} samples:\n{}", faults.concat());
}
