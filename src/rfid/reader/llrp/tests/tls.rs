//! Tests of LLRP over TLS, with certificates that OpenSSL makes.

use std::process::Command;

use super::*;

fn openssl(arguments: &str) -> String {
    let output = Command::new("openssl").args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn speaks_tls_checks_a_fingerprint_and_names_tls_when_a_plain_connection_is_silent() {
    let pem = tempfile::NamedTempFile::new().unwrap();
    let made = openssl("req -x509 -newkey rsa:2048 -nodes -subj /CN=reader -keyout -");
    std::fs::write(&pem, made).unwrap();
    let printed =
        openssl(&format!("x509 -noout -fingerprint -sha256 -in {}", pem.path().display()));
    let (_, fingerprint) = printed.trim().split_once('=').unwrap();
    let tls_pem = Some(pem.path().into());
    let mut fixture = Fixture::new(Options { tls_pem, ..Options::default() }).await;
    fixture.add(1, 1);
    let url = fixture.reader.url();

    for option in [String::new(), format!("?sha256={fingerprint}")] {
        fixture.settings = settings(&format!("{url}{option}"));
        let mut driver = fixture.connect().await;
        assert_eq!(inventory_of(&mut driver).await, [(epc(1), 1)].into());
        driver.close().await;
    }

    fixture.settings = settings(&format!("{url}?sha256={}", "00".repeat(32)));
    let error = fixture.try_connect().await.err().unwrap().to_string();
    assert!(error.contains(&fingerprint.replace(':', "").to_lowercase()), "{error}");

    let timing = ConnectionTiming { response_timeout: Duration::from_millis(200), ..TIMING };
    let plain = LlrpDriver::connect(&settings(&url.replace("llrps", "llrp")), timing).await;
    assert!(plain.err().unwrap().to_string().ends_with("try an llrps:// URL."));
}

#[tokio::test]
async fn says_when_a_reader_does_not_speak_tls() {
    let mut fixture = Fixture::with(&[]).await;
    fixture.settings = settings(&fixture.reader.url().replace("llrp", "llrps"));
    let error = fixture.try_connect().await.err().unwrap().to_string();
    assert!(error.ends_with("use an llrp:// URL instead."), "{error}");
}
