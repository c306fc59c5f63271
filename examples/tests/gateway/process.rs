//! The gateway as a child process.

use std::{
    fs,
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    sync::{
        Mutex,
        atomic::{AtomicUsize, Ordering},
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    thread,
};

use crate::wire::PATIENCE;

pub(crate) const LISTENER: &str = "[[listener]]\naddress = '127.0.0.1:0'\n";

pub(crate) fn example(name: &str) -> Command {
    static BUILDING: Mutex<()> = Mutex::new(());
    let test = std::env::current_exe().unwrap();
    let profile = test.ancestors().nth(2).unwrap();
    let program = profile.join("examples").join(format!("{name}{}", std::env::consts::EXE_SUFFIX));
    let _one_at_a_time = BUILDING.lock();
    if !program.exists() {
        let folder = profile.file_name().unwrap().to_str().unwrap();
        let status = Command::new(env!("CARGO"))
            .args(["build", "-p", env!("CARGO_PKG_NAME"), "--example", name])
            .args(["--profile", if folder == "debug" { "dev" } else { folder }, "--target-dir"])
            .arg(profile.parent().unwrap())
            .status();
        assert!(status.unwrap().success(), "cannot build {name}");
    }
    Command::new(program)
}

pub(crate) struct TempFile(pub(crate) PathBuf);

impl TempFile {
    pub(crate) fn new(content: impl AsRef<[u8]>) -> Self {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let name =
            format!("gateway-{}-{}", std::process::id(), NEXT.fetch_add(1, Ordering::Relaxed));
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        fs::write(&path, content).unwrap();
        Self(path)
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

pub(crate) struct Gateway {
    pub(crate) child: Child,
    /// The first listener's URL.
    pub(crate) url: String,
    log: Receiver<String>,
    _config: TempFile,
}

impl Gateway {
    /// Starts with one listener, and these upstreams and routes.
    pub(crate) fn with(tables: &str) -> Self {
        Self::start(format!("{LISTENER}{tables}"))
    }

    pub(crate) fn start(config: impl AsRef<[u8]>) -> Self {
        Self::start_from(example("gateway"), config)
    }

    pub(crate) fn start_from(command: Command, config: impl AsRef<[u8]>) -> Self {
        let mut gateway = Self::spawn(command, config);
        gateway.url = gateway.next_listener();
        gateway
    }

    /// What the gateway says as it refuses to start.
    pub(crate) fn refusal(config: impl AsRef<[u8]>) -> String {
        let (status, log) = Self::spawn(example("gateway"), config).exit();
        assert_eq!(status.code(), Some(1), "{log}");
        log
    }

    fn spawn(mut command: Command, config: impl AsRef<[u8]>) -> Self {
        let config = TempFile::new(config);
        command.arg(&config.0).env_remove("RUST_LOG").stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let lines = BufReader::new(child.stderr.take().unwrap()).lines();
        let (sender, log) = mpsc::channel();
        thread::spawn(move || lines.map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Self { child, url: String::new(), log, _config: config }
    }

    pub(crate) fn next_listener(&self) -> String {
        format!("http://{}", self.logged("listening").split_once("address=").unwrap().1)
    }

    /// Waits for the next line of the log that has `text`.
    pub(crate) fn logged(&self, text: &str) -> String {
        let mut passed = Vec::new();
        while let Ok(line) = self.log.recv_timeout(PATIENCE) {
            if line.contains(text) {
                return line;
            }
            passed.push(line);
        }
        panic!("no {text:?} in the log:\n{}", passed.join("\n"));
    }

    /// Waits for the process to end, and gives the rest of its log.
    pub(crate) fn exit(mut self) -> (ExitStatus, String) {
        let mut log = String::new();
        loop {
            match self.log.recv_timeout(PATIENCE) {
                Ok(line) => log += &(line + "\n"),
                Err(RecvTimeoutError::Disconnected) => return (self.child.wait().unwrap(), log),
                Err(RecvTimeoutError::Timeout) => panic!("the gateway is still running:\n{log}"),
            }
        }
    }

    pub(crate) fn at(&self, path: &str) -> String {
        format!("{}{path}", self.url)
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Sends every path to the one upstream at `endpoint`.
pub(crate) fn all_to(endpoint: &str) -> String {
    format!(
        "[upstream.api]\nendpoints = ['{endpoint}']\n[[route]]\nprefix = '/'\nupstream = 'api'\n"
    )
}
