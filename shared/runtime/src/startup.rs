//! Starting a Lambda function, or saying why it cannot start.

use std::process::ExitCode;
use std::sync::Arc;

use crate::Runtime;
use crate::clock::SystemClock;
use crate::environment::Environment;

/// Builds the runtime once, from the process's environment, and hands it to the function's event loop.
pub async fn run(serve: impl AsyncFnOnce(Arc<Runtime>) -> Result<(), tower::BoxError>) -> ExitCode {
    crate::log::init(std::io::stdout);
    let outcome =
        async { serve(Runtime::start(Environment::from_process(), Arc::new(SystemClock)).await?).await };
    match outcome.await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("countersign cannot run: {error} (version {})", env!("CARGO_PKG_VERSION"));
            ExitCode::FAILURE
        }
    }
}
