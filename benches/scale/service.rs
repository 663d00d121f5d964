//! `corkwatch serve` on a private Postgres of its own, with a client for each.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, PgConnection};
use tempfile::TempDir;

use crate::eventually;
use crate::process::{Process, corkwatch};
use crate::tools::{number_after, output};

pub struct Service {
    process: Process,
    url: String,
    /// A stored key, as a till has.
    key: String,
    http: reqwest::Client,
    folder: TempDir,
}

impl Service {
    /// `settings` is the configuration, but for `listen` and `data_dir`.
    pub async fn start(settings: &str, keep: bool) -> Self {
        let mut folder = TempDir::with_prefix("corkwatch-bench-").unwrap();
        // Under root, Postgres runs as another user.
        fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
        folder.disable_cleanup(keep);
        write_config(&folder, settings);
        let key = output(&mut command(&folder, &["key", "create", "bench", "--role", "admin"]));
        let (process, url) = serve(&folder).await;
        if keep {
            println!("  {} at {url}, with the key {}", folder.path().display(), key.trim());
        }
        let http =
            reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
        Self { process, url, key: key.trim().to_owned(), http: http.build().unwrap(), folder }
    }

    /// Stops the service, and starts it with other `settings`.
    pub async fn restart(&mut self, settings: &str) {
        self.process.stop();
        write_config(&self.folder, settings);
        (self.process, self.url) = serve(&self.folder).await;
    }

    /// Stops the service, gives its data directory to `meanwhile`, and starts it again.
    pub async fn restart_after(&mut self, meanwhile: impl FnOnce(PathBuf)) {
        self.process.stop();
        meanwhile(self.folder.path().join("data"));
        (self.process, self.url) = serve(&self.folder).await;
    }

    /// `path` is under `/api/v1`, unless it starts with a slash.
    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let root = if path.starts_with('/') { "" } else { "/api/v1/" };
        self.http.request(method, format!("{}{root}{path}", self.url))
    }

    pub async fn text(&self, path: &str) -> String {
        send(self.request(Method::GET, path).bearer_auth(&self.key)).await
    }

    pub async fn get(&self, path: &str) -> Value {
        serde_json::from_str(&self.text(path).await).unwrap()
    }

    pub async fn post(&self, path: &str, body: impl Into<reqwest::Body>) -> Value {
        let request = self.request(Method::POST, path).bearer_auth(&self.key).body(body);
        serde_json::from_str(&send(request).await).unwrap()
    }

    /// `key` must be new for each sale.
    pub async fn sell(&self, key: &str, epcs: &[String]) -> Value {
        let request = self.request(Method::POST, "sales").bearer_auth(&self.key);
        let order = json!({"bottles": epcs, "override_reason": "for cooking"});
        let request = request.header("idempotency-key", key).json(&order);
        serde_json::from_str(&send(request).await).unwrap()
    }
    pub async fn delete(&self, path: &str) {
        send(self.request(Method::DELETE, path).bearer_auth(&self.key)).await;
    }

    /// Makes a user, and gives their session's cookie.
    pub async fn sign_in(&self) -> String {
        let name = "keeper";
        let password = "long enough to be a password";
        let user = json!({"name": name, "password": password, "role": "admin"});
        self.post("users", user.to_string()).await;
        let form = self.request(Method::POST, "/sign-in").header("origin", &self.url);
        let answer = form.form(&[("name", name), ("password", password)]).send().await.unwrap();
        answer.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap().to_owned()
    }

    pub async fn page(&self, cookie: &str, path: &str) -> String {
        send(self.request(Method::GET, path).header("cookie", cookie)).await
    }

    /// The folder of Postgres's socket.
    pub fn socket(&self) -> PathBuf {
        self.folder.path().join("data/postgres")
    }

    pub async fn sql(&self, database: &str) -> PgConnection {
        let options = PgConnectOptions::new_without_pgpass().socket(self.socket()).port(5432);
        options.username("corkwatch").database(database).connect().await.unwrap()
    }

    /// Waits until every listed verdict reflects all that was stored.
    pub async fn wait_for_verdicts(&self) {
        let mut sql = self.sql("postgres").await;
        eventually("the verdicts to catch up", async || {
            let is_behind = sqlx::query_scalar(
                "SELECT EXISTS (TABLE changes) OR coalesce((SELECT min(due_at) FROM verdicts) <= now(), false)",
            );
            is_behind.fetch_one(&mut sql).await.map(|is: bool| (!is).then_some(())).unwrap()
        })
        .await;
    }

    /// Does now what autovacuum would have done, had the data come in at its natural pace.
    pub async fn vacuum(&self) {
        sqlx::raw_sql("VACUUM ANALYZE").execute(&mut self.sql("postgres").await).await.unwrap();
    }

    /// The size of the tables that `pattern` matches, with their indexes.
    pub async fn bytes_on_disk(&self, pattern: &str) -> f64 {
        let size = sqlx::query_scalar(
            "SELECT sum(pg_total_relation_size(relid))::float8 FROM pg_stat_user_tables WHERE relname ~ $1",
        );
        size.bind(pattern).fetch_one(&mut self.sql("postgres").await).await.unwrap()
    }

    /// Without Postgres's.
    pub fn resident_megabytes(&self) -> f64 {
        self.megabytes("VmRSS:")
    }

    /// The most that has been resident since it started.
    pub fn peak_megabytes(&self) -> f64 {
        self.megabytes("VmHWM:")
    }

    fn megabytes(&self, field: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.id())).unwrap();
        number_after(&status, field) * 1024.0 / 1e6
    }
}

fn write_config(folder: &TempDir, settings: &str) {
    let data = folder.path().join("data");
    let text = format!("listen = '127.0.0.1:0'\ndata_dir = {data:?}\n{settings}");
    fs::write(folder.path().join("corkwatch.toml"), text).unwrap();
}

fn command(folder: &TempDir, args: &[&str]) -> Command {
    let mut command = corkwatch();
    command.args(args).env("CORKWATCH_CONFIG", folder.path().join("corkwatch.toml"));
    command
}

/// Also gives its URL.
async fn serve(folder: &TempDir) -> (Process, String) {
    let mut process = Process::spawn(command(folder, &["serve"]));
    let url = process.wait_for("listening on ").await;
    (process, url)
}

async fn send(request: RequestBuilder) -> String {
    let answer = request.send().await.unwrap();
    let status = answer.status();
    let url = answer.url().clone();
    let text = answer.text().await.unwrap();
    assert!(status.is_success(), "{url}: {status} {text}");
    text
}
