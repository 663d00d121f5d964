//! Tests metrics, logs, the health check and TLS to Postgres.

use serde_json::Value;

use crate::harness::*;

#[tokio::test]
async fn tls_to_postgres_checks_the_certificate_its_name_and_the_password() {
    let mut postgres = Postgres::start().await;
    let authority = postgres.enable_tls().await;
    let url = |password: &str, host: &str, trust: &str| {
        format!(
            "postgres://cellar:{password}@{host}:{}/wine?sslmode=verify-full{trust}",
            postgres.port()
        )
    };
    let trust = format!("&sslrootcert={}", authority.display());
    let good = format!("database_url = '{}'", url(DATABASE_PASSWORD, "localhost", &trust));
    let mut service = Service::with_own_database(&good).await;
    assert_eq!(service.get("bottles").await.status, 200);
    service.command(&["backup", service.data_dir().join("backup").to_str().unwrap()]).unwrap();
    service.process.stop();

    for (url, cause) in [
        (url(DATABASE_PASSWORD, "localhost", ""), "UnknownIssuer"),
        (url(DATABASE_PASSWORD, "127.0.0.1", &trust), "not valid for name"),
        (url("hunter3", "localhost", &trust), "password authentication failed"),
    ] {
        let mut serve = corkwatch();
        serve.arg("serve").env("CORKWATCH_CONFIG", service.config_file()).env("DATABASE_URL", url);
        let error = Process::spawn(serve).wait_for("error: ").await;
        assert!(error.contains(cause) && !error.contains("hunter"), "{error}");
    }
}

#[tokio::test]
async fn shows_its_state_in_metrics_json_logs_and_the_health_check() {
    let (mut postgres, rack) = tokio::join!(Postgres::start(), Rack::start("llrp"));
    let folder = temp_dir();
    let config = folder.path().join("corkwatch.toml");
    std::fs::write(&config, postgres.setting() + &rack.settings()).unwrap();
    let port = ReservedPort::any();
    let address = format!("127.0.0.1:{}", port.number());
    let command = |name: &str| {
        let mut command = corkwatch();
        command.arg(name).env("CORKWATCH_CONFIG", &config).env("CORKWATCH_LISTEN", &address);
        command.env("CORKWATCH_DATA_DIR", folder.path()).env("CORKWATCH_LOG_FORMAT", "json");
        command.env("CORKWATCH_ADMIN_KEY", ADMIN_KEY);
        command
    };
    let is_healthy = || command("health").output().unwrap().status.success();
    assert!(!is_healthy());
    let mut process = Process::spawn(command("serve"));
    process.wait_for("listening on").await;
    assert!(is_healthy());

    let service = Client::new(&format!("http://{address}"), Some(ADMIN_KEY));
    service.with_key(None).get("/metrics").await.refused(401, "Bearer");
    rack.wait_for_new_samples(&service).await;
    service.get("/no/such/page").await;
    service.wait_for_metric("ingest_samples_total", |samples| samples >= 2.0).await;
    service.wait_for_metric(r#"reader_tags{reader="rack"}"#, |tags| tags == 2.0).await;
    let history =
        r#"http_requests_total{method="GET",route="/api/v1/bottles/{id}/history",status="200"}"#;
    assert!(service.metric(history).await >= 2.0);
    assert!(!service.get("/metrics").await.text.contains("/no/such"));

    postgres.kill();
    process.wait_for("lost the database").await;
    assert!(!is_healthy());
    assert!(process.stop().success());
    let lines: Vec<Value> =
        process.output().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        lines.iter().any(|line| line["message"] == "online" && line["span"]["reader"] == "rack")
    );
    assert!(!process.output().contains("is not a setting"));
}

#[tokio::test]
async fn distribute_says_what_a_single_server_lacks() {
    let postgres = Postgres::start().await;
    for (config, cause) in
        [(String::new(), "private Postgres"), (postgres.setting(), "CREATE EXTENSION citus")]
    {
        let refusal = run_with_config(temp_dir().path(), &config, &["database", "distribute"]);
        assert!(refusal.as_ref().unwrap_err().contains(cause), "{refusal:?}");
    }
}
