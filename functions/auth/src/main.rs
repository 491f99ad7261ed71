use std::process::ExitCode;

use runtime::startup;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    startup::run(async |runtime| {
        runtime.check_access_token_key()?;
        auth::check_secrets(&runtime)?;
        runtime.environment.check_sealing_keys()?;
        let routes = auth::routes(&runtime, &delivery::Delivery::new(&runtime)?);
        api::serve(api::service(&runtime, routes)).await
    })
    .await
}
