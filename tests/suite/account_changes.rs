//! Adding and removing targets, `/auth/me`, the backend's routes and the audit.

use countersign_tests::*;
use serde_json::{Value, json};

fn delete(app: &TestApp, tokens: &Value, what: &str) -> Call {
    app.call("DELETE", &format!("/auth/me{what}")).bearer(access(tokens))
}

#[tokio::test]
async fn of_two_accounts_that_ask_for_one_phone_only_the_verifier_gets_it() {
    let app = TestApp::with(NO_LIMITS).await;
    let (asker, verifier) = (app.sign_in("asker@example.com").await, app.sign_in(EMAIL).await);
    let id = app.request(about(PHONE, "signup")).bearer(access(&asker)).await.ok()["challengeId"].clone();
    app.guess(text(&id), &app.code(PHONE).await).bearer(access(&verifier)).await.ok();
    assert_eq!(app.me(&verifier).await.ok()["phoneVerifiedAt"], app.started_at.rfc3339());
    assert_eq!(app.items(&format!("CHALLENGE#{}", text(&id))).await[0]["verifiedBy"], verifier["user"]["id"]);
    app.attach(&asker, PHONE).await.await.refused(409, "AUTH_CONFLICT");
    assert_eq!(app.me(&asker).await.ok()["phone"], Value::Null);
}

#[tokio::test]
async fn a_target_claimed_during_the_commit_stays_with_its_first_holder() {
    let app = TestApp::with(NO_LIMITS).await;
    let (tokens, proof) = (app.sign_in(EMAIL).await, app.proof(PHONE, "login").await);
    let attach = app.attach(&tokens, PHONE).await;
    app.aws.fail("TransactWriteItems", 1, Fault::Hold);
    let (late, first) = tokio::join!(attach, app.aws.while_held(app.redeem(&proof)));
    late.refused(409, "AUTH_CONFLICT");
    assert_eq!(first.ok()["user"]["phone"], PHONE);
}

#[tokio::test]
async fn changing_or_removing_a_target_frees_it_and_tells_the_old_one() {
    let app = TestApp::with(NO_LIMITS).await;
    let tokens = app.sign_in(PHONE).await;
    for refused in [
        delete(&app, &tokens, "/phone"),
        app.change(&tokens, json!({"twoFactor": true})),
        app.change(&tokens, json!({"password": PASSWORD})),
    ] {
        refused.await.refused(409, "AUTH_CONFLICT");
    }
    for email in [EMAIL, "new@example.com"] {
        app.attach(&tokens, email).await.await.ok();
    }
    assert!(app.last_text(EMAIL).await.contains("address of your Countersign account was changed"));
    assert_ne!(app.sign_in(EMAIL).await["user"]["id"], tokens["user"]["id"]);

    app.change(&tokens, json!({"twoFactor": true})).await.ok();
    delete(&app, &tokens, "/phone").await.refused(409, "AUTH_CONFLICT");
    app.change(&tokens, json!({"twoFactor": false})).await.ok();
    assert!(app.last_text("new@example.com").await.contains("second factor"));
    assert_eq!(delete(&app, &tokens, "/phone").await.status, 204);
    assert!(app.last_text(PHONE).await.contains("changed or removed"));
    assert_ne!(app.sign_in(PHONE).await["user"]["id"], tokens["user"]["id"]);
}

#[tokio::test]
async fn an_old_or_refreshed_access_token_cannot_change_the_ways_in() {
    let app = TestApp::with(NO_LIMITS).await;
    let old = app.with_second_factor(EMAIL, PHONE).await;
    app.advance(600).await;
    let (refreshed, sent) = (app.refresh(&old).await.ok(), app.send(OTHER_PHONE, "signup").await);
    for tokens in [&old, &refreshed] {
        let changes = [json!({"twoFactor": false}), json!({"password": OTHER_PASSWORD})]
            .map(|changes| app.change(tokens, changes));
        let deletions = ["", "/phone", "/telegram"].map(|what| delete(&app, tokens, what));
        let calls = changes
            .into_iter()
            .chain(deletions)
            .chain([app.guess(&sent.id, &sent.code).bearer(access(tokens))]);
        assert_eq!(count(&in_parallel(calls).await, "AUTH_NOT_FRESH"), 6);
    }
    assert_eq!(
        app.guess(&sent.id, &wrong(&sent.code)).await.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"],
        4
    );
    let user = app.change(&old, json!({"nickname": " Añá 👩‍🔬 "})).await.ok();
    assert_eq!(
        json!([user["nickname"], user["nicknameSetupRequired"], user["twoFactor"]]),
        json!(["Añá 👩‍🔬", false, true])
    );
}

#[tokio::test]
async fn a_new_password_adds_a_way_in_and_ends_the_other_sign_ins() {
    let app = TestApp::start().await;
    let (here, elsewhere) = (app.sign_in(EMAIL).await, app.sign_in(EMAIL).await);
    for bad in [
        json!({"nickname": ""}),
        json!({"nickname": "a\nb"}),
        json!({"nickname": "x".repeat(65)}),
        json!({"twoFactor": "yes"}),
    ] {
        app.change(&here, bad).await.refused(400, "OTP_BAD_REQUEST");
    }
    assert_eq!(
        app.change(&here, json!({"password": PASSWORD})).await.ok()["authProviders"],
        json!(["credentials", "otp"])
    );
    assert_eq!(
        [
            app.refresh(&here).await.status,
            app.refresh(&elsewhere).await.status,
            app.login(EMAIL, PASSWORD).await.status
        ],
        [200, 401, 200]
    );
}

#[tokio::test]
async fn only_the_backend_reads_other_users_and_sets_onboarding() {
    let app = TestApp::start().await;
    let (tokens, key) = (app.sign_in(EMAIL).await, &app.variables["OTP_API_KEY"]);
    let path = format!("/api/v1/users/{}", text(&tokens["user"]["id"]));
    let set = |status: &str| app.json("PATCH", &path, json!({"onboardingStatus": status}));
    app.change(&tokens, json!({"onboardingStatus": "completed"})).await.refused(403, "AUTH_FORBIDDEN");
    for call in [
        set("completed"),
        set("completed").bearer(access(&tokens)),
        app.call("GET", &path).bearer(&app.variables["OTP_VOICE_KEY"]),
    ] {
        call.await.refused(401, "AUTH_INVALID_TOKEN");
    }
    let refusal = set("done").bearer(key).await.refused(400, "OTP_BAD_REQUEST");
    assert_eq!(
        refusal["message"],
        "onboardingStatus must be one of: pending, in_progress, completed, skipped."
    );
    set("in_progress").bearer(key).await.ok();
    assert_eq!(app.call("GET", &path).bearer(key).await.ok()["onboardingStatus"], "in_progress");
    app.call("GET", "/api/v1/users/nobody").bearer(key).await.refused(404, "OTP_NOT_FOUND");
}

#[tokio::test]
async fn deleting_an_account_frees_its_targets_and_leaves_no_personal_data() {
    for fault_after in [ALWAYS, 0] {
        let app = TestApp::with(NO_LIMITS).await;
        let tokens = app.with_second_factor("former@example.com", PHONE).await;
        app.attach(&tokens, EMAIL).await.await.ok();
        app.change(&tokens, json!({"nickname": "Anita"})).header("user-agent", "HerBrowser").await.ok();
        app.aws.fail_after("Query", fault_after, ALWAYS, Fault::Refuse);
        assert_eq!(delete(&app, &tokens, "").await.status, 204);
        app.aws.heal();
        assert!(app.last_text(EMAIL).await.contains("was deleted"));
        let table = json!(app.items("").await).to_string();
        assert!(
            [EMAIL, PHONE, "former@", "Anita", "HerBrowser", "argon2"]
                .iter()
                .all(|personal| !table.contains(personal)),
            "{table}"
        );
        assert!(table.contains("account_deleted"));
        app.refresh(&tokens).await.refused(401, "AUTH_INVALID_TOKEN");
        assert_ne!(app.sign_in(PHONE).await["user"]["id"], tokens["user"]["id"]);
    }
}

#[tokio::test]
async fn sign_ins_failures_resends_and_changes_are_audited_with_no_secret() {
    let app = TestApp::start().await;
    let tokens = app.registered(EMAIL).await;
    app.from_ip("192.0.2.9", app.login(EMAIL, OTHER_PASSWORD)).await;
    app.post("/auth/resend-otp", json!({"email": EMAIL})).await.ok();
    app.change(&tokens, json!({"nickname": "Ana"})).await.ok();
    let audit = app.items("AUDIT#").await;
    let mut story: Vec<String> = audit
        .iter()
        .map(|record| {
            format!("{} {} {}", text(&record["action"]), text(&record["result"]), text(&record["ip"]))
        })
        .collect();
    story.sort();
    assert_eq!(
        story,
        [
            "account_created ok 127.0.0.1",
            "nickname_changed ok 127.0.0.1",
            "register ok 127.0.0.1",
            "registration_confirmed ok 127.0.0.1",
            "resend ok 127.0.0.1",
            "sign_in_pwd invalid_credentials 192.0.2.9",
            "sign_in_pwd ok 127.0.0.1",
        ]
    );
    let all = json!(audit).to_string() + &logs();
    assert!(
        [PASSWORD, OTHER_PASSWORD, "argon2", access(&tokens), text(&tokens["refreshToken"])]
            .iter()
            .all(|secret| !all.contains(secret))
    );
}
