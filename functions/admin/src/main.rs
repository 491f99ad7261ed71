use std::process::ExitCode;

use runtime::startup;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    startup::run(async |runtime| api::serve(api::service(&runtime, admin::routes(&runtime))).await).await
}
