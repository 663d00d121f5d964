//! A small client for Corkwatch's HTTP API, with only what is needed to post a simulated history.

use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use reqwest::{Method, RequestBuilder, Response, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use url::Url;

/// How long we wait for any one response, and for a service that is still starting.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);

/// A client of a running Corkwatch, with a staff or admin key.
pub struct ApiClient {
    http: reqwest::Client,
    root: Url,
    key: String,
}

impl ApiClient {
    pub fn new(root: Url, key: String) -> anyhow::Result<Self> {
        ensure!(
            matches!(root.scheme(), "http" | "https") && root.password().is_none(),
            "the service's address should look like http://127.0.0.1:8080"
        );
        let http = reqwest::Client::builder().no_proxy().timeout(REQUEST_TIMEOUT).build()?;
        Ok(Self { http, root, key })
    }

    pub async fn wait_until_ready(&self) -> anyhow::Result<()> {
        let began = Instant::now();
        loop {
            match self.http.get(self.url(&["readyz"])).send().await {
                Ok(answer) if !answer.status().is_server_error() => return Ok(()),
                outcome if began.elapsed() > REQUEST_TIMEOUT => {
                    return check_status(outcome?).await.map(drop);
                }
                _ => tokio::time::sleep(Duration::from_millis(250)).await,
            }
        }
    }

    /// Fetches JSON, or `None` if the service answers 404.
    pub async fn get<T: DeserializeOwned>(
        &self,
        path: &[&str],
        query: &[(&str, u32)],
    ) -> anyhow::Result<Option<T>> {
        let answer = self.request(Method::GET, path).query(query).send().await?;
        if answer.status() == StatusCode::NOT_FOUND {
            return Ok(None);
        }
        Ok(Some(check_status(answer).await?.json().await?))
    }

    pub fn request(&self, method: Method, path: &[&str]) -> RequestBuilder {
        self.http.request(method, self.url(&[&["api", "v1"], path].concat())).bearer_auth(&self.key)
    }

    fn url(&self, path: &[&str]) -> Url {
        let mut url = self.root.clone();
        url.path_segments_mut().expect("an HTTP URL has a path").pop_if_empty().extend(path);
        url
    }
}

pub async fn submit(request: RequestBuilder) -> anyhow::Result<()> {
    check_status(request.send().await?).await.map(drop)
}

/// Turns an error response into an error that gives the service's reason.
pub async fn check_status(answer: Response) -> anyhow::Result<Response> {
    #[derive(Default, Deserialize)]
    struct Problem {
        detail: String,
    }
    let status = answer.status();
    let path = answer.url().path().to_owned();
    if status.is_success() {
        return Ok(answer);
    }
    let Problem { detail } = answer.json().await.unwrap_or_default();
    bail!("{path} answered {status}: {detail}")
}
