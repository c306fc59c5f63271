use std::borrow::Cow;

use super::redact;

/// Each secret is between `«` and `»`.
const SECRETS: &[&str] = &[
    "error sending request for url (https://api.example/v1/models?«key=abc&alt=sse»): refused",
    "GET /search?«q=it's&page=2» failed.",
    "see \"/a?«b»\" and api.example?«x=1».",
    "postgres://«app:hunter2»@db.example/main",
    "redis://«:p@ss»@cache:6379 and amqp://«app:pa/ss»@queue",
    "https://«deploy»@git.example/a?«b=1»",
    "https://app.example/cb#access_token=«abc»&state=1",
    "Authorization: Bearer «abcdef»",
    "authorization: «abcdef»",
    "Proxy-Authorization: Basic «dXNlcjpwYXNz»\nHost: a",
    "Authorization: Digest «username=\"a\", response=\"6629\"»\nHost: a",
    "sent Bearer «mF_9.B5f-4.1JqM», then Basic «YTpiYw==».",
    "rejected Bearer «swordfish» and password= «hunter2»",
    "header%3A%20Bearer%20«abc123def»",
    "Cookie: «a=1; session=2»\nAccept: */*",
    "api_key=«abc» password=«hunter2»; user=me",
    "OPENAI_API_KEY=«abc» PGPASSWORD=«x» MYAPIKEY=«y»",
    "x-api-key: «swordfish»",
    "token: «a1b2c3», client_secret = «s3»",
    "password: «pässwörd»",
    r#"{"accessToken":"«a b\"c»","key": "«name»","n":1}"#,
    r#"{\"api_key\":\"«abc»\",\"n\":1}"#,
    r#"{"Authorization":["Bearer «abc»"],"password":«123456»}"#,
    "{'password': '«the horse»', 'user': 'me'}",
    r#"Config { token: Some("«t0k3n»"), :secret => "«x»" }"#,
    "bad «sk-proj-abcdEFGH1234abcdEFGH», «sk-ant-api03-abcd1234efgh-AA» and «sk-abc123def456».",
    "«AIzaSyA-1234567890abcdefghijklmnopqrstu» «AKIAEXAMPLEEXAMPLE00»",
    "«gsk_abcd1234efgh5678» «xai-abcd1234efgh5678» «hf_abcdEFGHijklMNOPqrst» «ghp_abcd1234efgh»",
    "/v1/«sk-abcd1234efgh5678»/chat and line\\n«sk-abcd1234efgh5678»",
    "密钥«sk-abcd1234efgh5678»无效",
    "got «eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln».",
    "-----BEGIN RSA PRIVATE KEY-----«\nMIIB\nAAAA\n»-----END RSA PRIVATE KEY-----",
    "Incorrect API key provided: «3f9a1c0b7d2e4f6a8b9c». You can find it in your settings.",
    "The token '«0a1b2c3d-1111-4222-8333-444455556666»' has expired",
    "credential «abcdEFGHijklM/N7OPQRS/tuvWxyzEXAMPLE0123» was refused",
    "Invalid key «3f9a1c0b7d2e4f6a8b9c» (request id: 7d2e4f6a8b9c3f9a1c0b)",
];

const HARMLESS: &[&str] = &[
    "",
    "Did you mean /v1/models? Or is it and/or? (yes/no?) What?Why",
    "https://docs.example:8443/a/@scope/b and mail me@example.com",
    "http://[::1]:80/@me",
    "Your key cannot use claude-3-5-sonnet-20241022 or meta-llama/Llama-3.1-405B-Instruct-FP8",
    "Invalid API key. Request ID: 3f9a1c0b7d2e4f6a8b9c",
    "bad token (req_011CSHoEeqs5C35K2UUqR7Fy)",
    "no key at /keys/0a1b2c3d-1111-4222-8333-444455556666/versions",
    "max_tokens=4096, prompt_tokens: 12, token: 4096, \"total_tokens\":16, max_token: 100",
    "Incorrect API key provided: sk-proj-abcd1234********************wxyz.",
    "The key demo-key****0000 was not recognised. api_key=sk-...wxyz key: ****",
    "Invalid API key: please check your settings",
    "missing key: user_id, unknown key: 'colour', Unexpected token: }",
    "password: must be at least 8 characters",
    "NoSuchKey: Object does not exist",
    "A Bearer token is needed, not Basic authentication. The basic gpt-4o plan.",
    "Bearer realm=\"api\", error=\"invalid_token\"",
    "Send Authorization: Bearer YOUR_KEY or Authorization: Bearer <token>",
    "monkey=1 turkey: 2kg oauth=2 task-1234567890abcdef risk-assessment hf_hub_download",
    "jwt::token::Error at key == 1, \"token\": null, \"auth\": {\"a\":1}, key= next",
    "token: 无效的令牌",
    "already /a?[redacted] key=[redacted] Bearer [redacted] x://[redacted]@y",
];

#[test]
fn each_secret_is_replaced_and_nothing_around_it() {
    let wrong = SECRETS.iter().filter_map(|case| {
        let kept: Vec<_> = case.split(['«', '»']).step_by(2).collect();
        let found = redact(&case.replace(['«', '»'], "")).into_owned();
        (found != kept.join("[redacted]")).then_some(found)
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn text_without_a_secret_is_borrowed() {
    let changed =
        HARMLESS.iter().map(|text| redact(text)).filter(|text| matches!(text, Cow::Owned(_)));
    assert_eq!(changed.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn redacting_twice_changes_nothing_more() {
    let pieces: Vec<_> = (SECRETS.iter().chain(HARMLESS))
        .flat_map(|case| case.split_inclusive(|c: char| !c.is_ascii_alphanumeric()))
        .map(|piece| piece.replace(['«', '»'], ""))
        .chain(
            ["key", "=", ":", "\"", "\\", "?", "/", "://", "@", "é", " "]
                .repeat(20)
                .into_iter()
                .map(Into::into),
        )
        .collect();
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..30_000 {
        let text: String =
            (0..random.usize(..16)).map(|_| &*pieces[random.usize(..pieces.len())]).collect();
        let once = redact(&text);
        assert!(matches!(redact(&once), Cow::Borrowed(_)), "{text:?} gave {once:?}");
    }
}

/// A quadratic scan would take hours over these.
#[test]
fn a_secret_is_found_after_any_amount_of_repetition() {
    for piece in ["key.", "key:", "key: ", "?", "a://b:", "/?.", "Bearer:", "key+", "\\", "BEGIN "]
    {
        let text = piece.repeat(50_000) + "\n sk-abcd1234efgh5678";
        assert!(redact(&text).ends_with("\n [redacted]"), "{piece}");
    }
}
