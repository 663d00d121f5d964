//! Headless Chromium, driven as a person would drive it.

use std::process::Command;

use fantoccini::elements::Element;
use fantoccini::{ClientBuilder, Locator};
use hyper_util::client::legacy::connect::HttpConnector;
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Answer, Client, PASSWORD, Process, eventually};

pub const ENTER: &str = "\u{E007}";
pub const HOME: &str = "\u{E011}";
/// The two ways in which scanners type GS. Each ends by releasing the modifier key.
pub const CTRL_BRACKET: &str = "\u{E009}]\u{E000}";
pub const ALT_029: &str = "\u{E00A}\u{E01A}\u{E01C}\u{E023}\u{E000}";

pub struct Browser {
    pub page: fantoccini::Client,
    origin: String,
    /// For what WebDriver itself has no command for.
    session: Client,
    _driver: Process,
}

impl Browser {
    /// Opens a browser for the service, whose own clock is in another time zone than the service's.
    pub async fn open(service: &Client) -> Self {
        let mut command = Command::new("chromedriver");
        command.arg("--port=0").env("TZ", "America/Los_Angeles");
        let mut driver = Process::spawn(command);
        let port = driver.wait_for("started successfully on port ").await;
        let url = format!("http://127.0.0.1:{}", port.trim_end_matches('.'));
        let capabilities = json!({
            "goog:loggingPrefs": {"browser": "ALL", "performance": "ALL"},
            "goog:chromeOptions": {"args": [
                "--headless", "--no-sandbox", "--disable-dev-shm-usage", "--disable-gpu",
                "--window-size=1280,1000", "--no-proxy-server",
                "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                // On a pipe, Chromium exits with its driver, even when a test fails.
                "--remote-debugging-pipe",
            ]},
        });
        let mut builder = ClientBuilder::new(HttpConnector::new());
        builder.capabilities(serde_json::from_value(capabilities).unwrap());
        let page = builder.connect(&url).await.unwrap();
        let id = page.session_id().await.unwrap().unwrap();
        let session = Client::new(&format!("{url}/session/{id}"), None);
        Self { page, origin: service.url.clone(), session, _driver: driver }
    }

    /// Makes a user with this role, and signs them in on the way to `path`.
    pub async fn signed_in(service: &Client, role: &str, path: &str) -> Self {
        service.add_user(role, role).await;
        let browser = Self::open(service).await;
        browser.go(path).await;
        browser.type_in("[name=name]", role).await;
        browser.type_in("[name=password]", &format!("{PASSWORD}{ENTER}")).await;
        browser.see(".who", role).await;
        browser
    }

    pub async fn go(&self, path: &str) {
        self.page.goto(&format!("{}{path}", self.origin)).await.unwrap();
    }

    /// Waits for a visible element that matches `css` and holds `text`.
    pub async fn see(&self, css: &str, text: &str) -> Element {
        eventually(&format!("{text:?} in {css}"), async || {
            let script = "return document.readyState === 'complete' &&
                [...document.querySelectorAll(arguments[0])]
                    .findIndex((e) => e.checkVisibility() && e.textContent.includes(arguments[1]))";
            let index = self.page.execute(script, vec![css.into(), text.into()]).await.ok()?;
            let all = self.page.find_all(Locator::Css(css)).await.ok()?;
            all.into_iter().nth(index.as_u64()? as usize)
        })
        .await
    }

    pub async fn click(&self, css: &str, text: &str) {
        let attempt = async || self.see(css, text).await.click().await.ok();
        eventually(&format!("a click on {text:?} in {css}"), attempt).await;
    }

    pub async fn type_in(&self, css: &str, keys: &str) {
        self.see(css, "").await.send_keys(keys).await.unwrap();
    }

    /// Sets a field whose keystrokes would depend on the browser's language.
    pub async fn set(&self, css: &str, value: &str) {
        let script = "const field = document.querySelector(arguments[0]);
            field.value = arguments[1];
            for (const type of ['input', 'change']) field.dispatchEvent(new Event(type, {bubbles: true}));";
        self.page.execute(script, vec![css.into(), value.into()]).await.unwrap();
    }

    /// Asserts that nothing was asked of another host, and that the console has no warning or error
    /// but for one that holds each of `expected`.
    pub async fn finish(self, expected: &[&str]) {
        let mut complaints = self.log("browser").await;
        complaints.retain(|entry| entry["level"] == "SEVERE" || entry["level"] == "WARNING");
        assert_eq!(complaints.len(), expected.len(), "{complaints:#?}");
        for (complaint, text) in complaints.iter().zip(expected) {
            assert!(complaint["message"].as_str().unwrap().contains(text), "{complaint}");
        }
        let requested = |entry: Value| {
            let event: Value = serde_json::from_str(entry["message"].as_str()?).ok()?;
            let url = event.pointer("/message/params/request/url")?.as_str()?;
            (url.starts_with("http") || url.starts_with("ws")).then(|| url.to_owned())
        };
        let urls: Vec<_> =
            self.log("performance").await.into_iter().filter_map(requested).collect();
        let ours = format!("{}/", self.origin);
        assert!(!urls.is_empty() && urls.iter().all(|url| url.starts_with(&ours)), "{urls:#?}");
        self.page.close().await.unwrap();
    }

    async fn log(&self, kind: &str) -> Vec<Value> {
        let request = self.session.request(Method::POST, "/se/log").json(&json!({"type": kind}));
        Answer::to(request).await.ok()["value"].as_array().unwrap().clone()
    }
}
