//! `countersign dev` and `countersign openapi`.

use aws_sdk_dynamodb::error::ProvideErrorMetadata;
use aws_sdk_dynamodb::types::{AttributeValue, TransactWriteItem, Update};
use countersign_tests::*;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, BufReader};

#[tokio::test]
async fn the_printed_curl_line_sends_a_code_which_is_printed_too() {
    let mut server = command(&binary("countersign")).args(["dev", "--port", "0"]).spawn().unwrap();
    let mut lines = BufReader::new(server.stdout.take().unwrap()).lines();
    let mut line_with = async |part: &str| loop {
        let line = lines.next_line().await.unwrap().expect("the server ended");
        if line.contains(part) {
            return line;
        }
    };
    let url = line_with("http://127.0.0.1:").await.rsplit(' ').next().unwrap().to_owned();
    let sent = json_from(command("/bin/sh".as_ref()).args(["-c", &line_with("curl").await])).await.unwrap();
    let guess = json!({"challengeId": sent["challengeId"], "code": code_in(&line_with("is your").await)});
    Call(client().post(format!("{url}/functions/v1/otp-verify")).json(&guess)).await.ok();

    let second = command(&binary("countersign"))
        .args(["dev", "--port", url.rsplit(':').next().unwrap()])
        .output()
        .await
        .unwrap();
    assert!(String::from_utf8_lossy(&second.stderr).contains("--port"));
}

#[tokio::test]
async fn the_dev_routes_refuse_a_foreign_host_or_origin() {
    let app = TestApp::start().await;
    for (method, path) in
        [("GET", "/"), ("GET", "/dev/env"), ("GET", "/dev/messages"), ("POST", "/dev/clock"), ("POST", "/")]
    {
        for (name, value) in [
            ("host", "evil.example"),
            ("host", "localhost.evil.example"),
            ("origin", "http://localhost:1"),
            ("origin", "null"),
        ] {
            assert_eq!(app.call(method, path).header(name, value).await.status, 403, "{path} {value}");
        }
    }
    assert!(text(&app.call("GET", "/").header("origin", &app.url).await.ok()).contains("Inbox"));
}

#[tokio::test]
async fn the_inbox_is_found_however_the_target_is_written() {
    let app = TestApp::start().await;
    app.send(PHONE, "signup").await;
    app.send("ana+x@example.com", "signup").await;
    for to in ["+447400123456", "%2B44%207400%20123456", "Ana+x@example.com"] {
        assert_eq!(
            app.call("GET", &format!("/dev/messages?to={to}")).await.ok().as_array().unwrap().len(),
            1,
            "{to}"
        );
    }
    app.post("/dev/clock", json!({"advanceSeconds": -1})).await.refused(400, "OTP_BAD_REQUEST");
}

#[tokio::test]
async fn a_data_folder_keeps_the_table_the_secrets_and_the_clock() {
    let data = tempfile::tempdir().unwrap();
    let first = Setup::new("").data(&data.path().join("new")).start().await;
    let expired = first.send(EMAIL, "signup").await;
    first.advance(1000).await;
    let sent = first.send(PHONE, "signup").await;
    drop(first);
    let second = Setup::new("").data(&data.path().join("new")).start().await;
    second.guess(&sent.id, &sent.code).await.ok();
    second.guess(&expired.id, &expired.code).await.refused(410, "OTP_EXPIRED");
}

#[tokio::test]
async fn the_openapi_file_is_what_the_code_generates() {
    let generated = command(&binary("countersign")).arg("openapi").output().await.unwrap().stdout;
    assert!(
        generated == std::fs::read(repository().join("docs/openapi.json")).unwrap(),
        "run `make generate`"
    );
}

#[tokio::test]
async fn the_table_applies_a_repeated_transaction_once_and_refuses_its_token_for_another() {
    let app = TestApp::start().await;
    let add = async |token: &str, by: &str| {
        let update = Update::builder()
            .table_name(&app.variables["OTP_TABLE"])
            .key("pk", AttributeValue::S("SUM#".to_owned()))
            .key("sk", AttributeValue::S("-".to_owned()))
            .update_expression("ADD n :by")
            .expression_attribute_values(":by", AttributeValue::N(by.to_owned()));
        let item = TransactWriteItem::builder().update(update.build().unwrap()).build();
        let call = app.dynamodb().transact_write_items().transact_items(item).client_request_token(token);
        call.send().await.map(drop).map_err(|error| error.code().unwrap().to_owned())
    };
    for token in ["one", "two", "one", "one"] {
        add(token, "1").await.unwrap();
    }
    assert_eq!(add("one", "5").await.unwrap_err(), "IdempotentParameterMismatchException");
    assert_eq!(add(&"x".repeat(37), "5").await.unwrap_err(), "ValidationException");
    assert_eq!(app.items("SUM#").await[0]["n"], 2);
}
