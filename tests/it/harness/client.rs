//! An HTTP client for tests. A path with no leading slash is under `/api/v1`.

use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use super::eventually;

#[derive(Clone)]
pub struct Client {
    pub url: String,
    key: Option<String>,
    http: reqwest::Client,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Client {
    pub fn new(url: &str, key: Option<&str>) -> Self {
        #[expect(deprecated, reason = "the provider that the product uses")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let http =
            reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
        // Tests speak plain HTTP, and loading the machine's certificates is slow.
        let http = http.tls_certs_only([]);
        Self { url: url.to_owned(), key: key.map(str::to_owned), http: http.build().unwrap() }
    }

    /// The same service, with another key or none.
    pub fn with_key(&self, key: Option<&str>) -> Self {
        Self { key: key.map(str::to_owned), ..self.clone() }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let root = if path.starts_with('/') { "" } else { "/api/v1/" };
        let request = self.http.request(method, format!("{}{root}{path}", self.url));
        self.key.iter().fold(request, RequestBuilder::bearer_auth)
    }

    pub async fn get(&self, path: &str) -> Answer {
        Answer::to(self.request(Method::GET, path)).await
    }

    pub async fn send(&self, method: Method, path: &str, body: Value) -> Answer {
        Answer::to(self.request(method, path).json(&body)).await
    }

    pub async fn post(&self, path: &str, body: Value) -> Answer {
        self.send(Method::POST, path, body).await
    }

    pub async fn put(&self, path: &str, body: Value) -> Answer {
        self.send(Method::PUT, path, body).await
    }

    /// Posts a file as the body.
    pub async fn upload(&self, path: &str, file: impl Into<reqwest::Body>) -> Answer {
        Answer::to(self.request(Method::POST, path).body(file)).await
    }

    /// Undoes the import that answered with `report`.
    pub async fn undo_import(&self, report: &Value) -> Value {
        Answer::to(self.request(Method::DELETE, &format!("imports/{}", report["id"]))).await.ok()
    }

    /// The items of a list.
    pub async fn items(&self, path: &str) -> Vec<Value> {
        self.get(path).await.ok()["items"].as_array().unwrap().clone()
    }

    pub async fn post_readings(&self, readings: impl IntoIterator<Item = Value>) {
        self.post("readings", json!({"readings": Vec::from_iter(readings)})).await.ok();
    }

    /// Makes a correction, with a reason.
    pub async fn correct(&self, mut correction: Value) -> Value {
        correction["reason"] = "checked by hand".into();
        self.post("corrections", correction).await.ok()
    }

    /// The id of the zone's first sensor.
    pub async fn sensor_in(&self, zone: &str) -> Value {
        let sensors = self.items("sensors").await;
        sensors.iter().find(|sensor| sensor["zone"] == zone).unwrap()["id"].clone()
    }

    pub async fn verdict(&self, epc: &str) -> Value {
        self.get(&format!("bottles/{epc}/verdict")).await.ok()
    }

    /// The first series of `corkwatch_NAME`. The name may end with its labels.
    pub async fn metric(&self, name: &str) -> f64 {
        self.find_metric(name).await.unwrap_or_else(|| panic!("there is no metric {name}"))
    }

    pub async fn wait_for_metric(&self, name: &str, is_right: impl Fn(f64) -> bool) {
        eventually(name, async || self.find_metric(name).await.filter(|value| is_right(*value)))
            .await;
    }

    async fn find_metric(&self, name: &str) -> Option<f64> {
        let value = |line: &str| {
            let rest = line.strip_prefix("corkwatch_")?.strip_prefix(name)?;
            rest.starts_with([' ', '{']).then(|| rest.rsplit(' ').next()?.parse().ok())?
        };
        self.get("/metrics").await.text.lines().find_map(value)
    }

    /// Waits until the answer for `path` has `expected` at the JSON `pointer`, and returns all of it.
    pub async fn wait_for(&self, path: &str, pointer: &str, expected: impl Into<Value>) -> Value {
        let expected = expected.into();
        eventually(&format!("{expected} at {pointer} of {path}"), async || {
            Some(self.get(path).await.json())
                .filter(|body| body.pointer(pointer) == Some(&expected))
        })
        .await
    }
}

impl Answer {
    pub async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        Self { status, headers, text: response.text().await.unwrap() }
    }

    /// Null if the body is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_default()
    }

    /// The body of an answer that must be a success.
    #[track_caller]
    pub fn ok(&self) -> Value {
        assert!((200..300).contains(&self.status), "{}: {}", self.status, self.text);
        self.json()
    }

    /// Asserts a problem document with this status, whose detail holds `cause`.
    #[track_caller]
    pub fn refused(&self, status: u16, cause: &str) {
        assert_eq!(self.status, status, "{}", self.text);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        assert!(
            self.json()["detail"].as_str().unwrap().contains(cause),
            "no {cause:?} in {}",
            self.text
        );
    }
}
