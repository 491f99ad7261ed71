//! Programs outside this process: our own binaries, and other people's libraries.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use serde_json::Value;
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// With no variable of the shell's, so that it cannot find real credentials.
pub fn command(program: &Path) -> Command {
    assert!(
        program.exists(),
        "{} is missing; `make test` builds and installs what the tests run",
        program.display()
    );
    let mut command = Command::new(program);
    let kept = std::env::vars().filter(|(name, _)| ["PATH", "LLVM_PROFILE_FILE"].contains(&name.as_str()));
    command
        .env_clear()
        .envs(kept)
        .kill_on_drop(true)
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

/// One of the workspace's binaries, built beside this test.
pub fn binary(name: &str) -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join(name)
}

/// A script in `tests/peers`.
pub fn python(script: &str) -> Command {
    let mut command = command(&repository().join(".tools/venv/bin/python"));
    command.arg(repository().join("tests/peers").join(script));
    command
}

/// A script, by its path in the repository.
pub fn node(script: &str) -> Command {
    let mut command = command(Path::new("/usr/bin/env"));
    command.arg("node").arg(repository().join(script));
    command
}

/// Runs a program that prints JSON. `Err` is what it wrote to standard error.
pub async fn json_from(command: &mut Command) -> Result<Value, String> {
    let output = command.output().await.unwrap();
    match output.status.success() {
        true => Ok(serde_json::from_slice(&output.stdout).unwrap()),
        false => Err(String::from_utf8_lossy(&output.stderr).into_owned()),
    }
}

/// A server that prints a line of JSON for each thing that it has to say. Stops when dropped.
pub struct Peer {
    lines: Lines<BufReader<ChildStdout>>,
    _process: Child,
}

impl Peer {
    pub fn start(command: &mut Command) -> Self {
        let mut process = command.stderr(Stdio::null()).spawn().unwrap();
        Self { lines: BufReader::new(process.stdout.take().unwrap()).lines(), _process: process }
    }

    pub async fn said(&mut self) -> Value {
        serde_json::from_str(&self.lines.next_line().await.unwrap().expect("the peer ended")).unwrap()
    }
}

/// Each Rust file under one of the repository's folders: its path from the root and its text, in order of path.
pub fn rust_sources(folder: &str) -> Vec<(String, String)> {
    let mut sources = Vec::new();
    for entry in std::fs::read_dir(repository().join(folder)).unwrap().map(Result::unwrap) {
        let path = format!("{folder}/{}", entry.file_name().to_string_lossy());
        if entry.path().is_dir() {
            sources.extend(rust_sources(&path));
        } else if path.ends_with(".rs") {
            sources.push((path, std::fs::read_to_string(entry.path()).unwrap()));
        }
    }
    sources.sort();
    sources
}
