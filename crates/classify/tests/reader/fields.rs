//! Field errors.

use serde_json::{Value, json};
use tower_faultline_core::Fault;

use crate::{check_table, reply};

/// Each error as `place=detail (code)`, or `-` for none.
fn listed(fault: &Fault) -> String {
    let Some(Value::Array(errors)) = fault.extension("errors") else { return "-".into() };
    let one = |error: &Value| {
        let text = |name| error.get(name).and_then(Value::as_str);
        let place = [("pointer", ""), ("parameter", "?"), ("header", "@")]
            .map(|(name, mark)| text(name).map(|place| format!("{mark}{place}")));
        let place: String = place.into_iter().flatten().collect();
        let code = text("code").map(|code| format!(" ({code})")).unwrap_or_default();
        format!("{place}={}{code}", text("detail").unwrap_or_default())
    };
    errors.iter().map(one).collect::<Vec<_>>().join(", ")
}

fn fields(body: &str) -> String {
    listed(&reply(400, body))
}

#[test]
fn lists_of_entries_give_each_field_its_place_and_code() {
    check_table(
        fields,
        r##"
        # pydantic, FastAPI, Litestar and drf-standardized-errors
        {"detail":[{"type":"missing","loc":["body","a",1,"b"],"msg":"Needed","input":{"c":"mine"}}]} => /a/1/b=Needed (missing)
        {"detail":[{"loc":["query","n"],"msg":"Bad"},{"loc":["header","x-a"],"msg":"Bad"}]} => ?n=Bad, @x-a=Bad
        {"detail":[{"type":"json_invalid","loc":["body",9],"msg":"Bad JSON"}]} => =Bad JSON (json_invalid)
        {"detail":[{"loc":["body","a/b~"],"msg":"Bad"}],"body":{"tags":["my own words"]}} => /a~1b~0=Bad
        [{"loc":["path"],"msg":"Bad"}] => /path=Bad
        {"status_code":400,"detail":"Failed","extra":[{"message":"Bad","key":"n","source":"query"}]} => ?n=Bad
        {"type":"validation_error","errors":[{"code":"blank","detail":"Needed","attr":"a.0.b"}]} => /a/0/b=Needed (blank)
        # zod, Joi, celebrate, Ajv, express-validator, class-validator and Yup
        {"error":{"issues":[{"code":"too_small","path":["a",0],"message":"Small"}],"name":"ZodError"}} => /a/0=Small (too_small)
        {"error":{"name":"ZodError","message":"[{\"path\":[\"a\"],\"message\":\"Small\"}]"}} => /a=Small
        {"issues":[{"keys":["a","b"],"path":[],"message":"Unknown keys"}]} => /a=Unknown keys, /b=Unknown keys
        {"_original":{"a":"mine"},"details":[{"message":"Bad","path":["a"],"type":"any.only"}]} => /a=Bad (any.only)
        {"message":"Failed","validation":{"query":{"source":"query","keys":["n"],"message":"Bad"}}} => ?n=Bad
        [{"instancePath":"/a","keyword":"required","params":{"missingProperty":"b"},"message":"Needed"}] => /a/b=Needed (required)
        {"errors":[{"type":"field","value":"mine","msg":"Bad","path":"a[0].b","location":"body"}]} => /a/0/b=Bad
        {"errors":[{"value":"mine","msg":"Bad","param":"x-a","location":"headers"}]} => @x-a=Bad
        {"n":{"type":"field","msg":"Bad","path":"n","location":"query"}} => ?n=Bad
        {"message":[{"target":{"a":1},"property":"a","children":[{"property":"b","constraints":{"isInt":"Bad"}}]}]} => /a/b=Bad (isInt)
        {"name":"ValidationError","message":"Failed","errors":["Bad a"],"inner":[{"path":"a","type":"min","message":"Bad a"}]} => /a=Bad a (min)
        # Spring, Quarkus, Jersey and Micronaut
        {"status":400,"path":"/o","errors":[{"field":"a","defaultMessage":"Bad","rejectedValue":"mine","code":"Size"}]} => /a=Bad (Size)
        {"title":"Constraint Violation","status":400,"violations":[{"field":"add.o.a","message":"Bad"}]} => /add/o/a=Bad
        [{"message":"Bad","path":"a","invalidValue":"mine"}] => /a=Bad
        {"message":"Bad Request","_embedded":{"errors":[{"message":"Bad","path":"/a"}]}} => /a=Bad
        # FluentValidation, Grape, GitHub, Symfony and Yii
        [{"PropertyName":"A","ErrorMessage":"Bad","AttemptedValue":"mine","ErrorCode":"NotEmpty"}] => /A=Bad (NotEmpty)
        [{"params":["a"],"messages":["is missing","is empty"]}] => /a=is missing, /a=is empty
        {"message":"Failed","errors":[{"resource":"Label","field":"a","code":"invalid"}]} => /a=invalid (invalid)
        {"title":"Failed","violations":[{"propertyPath":"[a][0]","title":"Bad","type":"urn:uuid:1"}]} => /a/0=Bad
        [{"field":"a","message":"Bad"},{"message":"Closed"}] => /a=Bad, =Closed
        # Go's validator, Huma, go-swagger and Kubernetes
        {"errors":[{"Field":"Age","Tag":"gte","Param":"18","Value":3}]} => /Age=gte (gte)
        {"errors":[{"message":"Bad","location":"body.a[1]","value":"mine"},{"message":"Bad","location":"query.n"}]} => /a/1=Bad, ?n=Bad
        {"errors":[{"message":"Bad","name":"n","in":"query"}]} => ?n=Bad
        {"message":"Failed","details":{"kind":"Pod","causes":[{"reason":"Required","message":"Bad","field":"spec.a"}]}} => /spec/a=Bad (Required)
        # JSON:API, RFC 9457, RFC 7807, Google and Azure
        {"errors":[{"status":"422","source":{"pointer":"/data/a"},"title":"Short","detail":"Too short"}]} => /data/a=Too short
        {"errors":[{"source":{"parameter":"filter[a]"},"title":"Bad"},{"source":{"header":"If-Match"},"detail":"Old"}]} => ?filter[a]=Bad, @If-Match=Old
        {"title":"Failed","errors":[{"detail":"Bad","pointer":"#/a/b"}]} => /a/b=Bad
        {"title":"Failed","invalid-params":[{"name":"a","reason":"Bad"}]} => /a=Bad
        {"error":{"message":"Failed","details":[{"@type":"x/ErrorInfo","reason":"A"},{"@type":"x/BadRequest","fieldViolations":[{"field":"a[0].b","description":"Bad"}]}]}} => /a/0/b=Bad
        {"error":{"code":"Bad","message":"Failed","details":[{"code":"Null","target":"a","message":"Needed"}]}} => /a=Needed (Null)
        {"error":{"field":"a","message":"Bad"}} => /a=Bad
        <problem><title>Failed</title><errors><i><detail>Bad</detail><pointer>/a</pointer></i></errors></problem> => /a=Bad
        "##,
    );
}

#[test]
fn maps_give_each_field_its_path() {
    check_table(
        fields,
        r#"
        # Django REST framework, Django's forms, marshmallow, flask-smorest and Flask-RESTful
        {"b":["Too long.","Not text."],"a":["Ungültig."]} => /b=Too long., /b=Not text., /a=Ungültig.
        {"a":[{},{"b":["Too low."],"non_field_errors":["No pair."]}]} => /a/1/b=Too low., /a/1=No pair.
        [{},{"a":["Too low."]}] => /1/a=Too low.
        {"a":["Too low."],"status_code":400} => /a=Too low.
        {"a":[{"message":"Too low.","code":"min_value"}]} => /a=Too low. (min_value)
        {"a":{"0":{"_schema":["Wrong type."]}}} => /a/0=Wrong type.
        {"code":422,"errors":{"json":{"a":["Too low."]},"query":{"n":["Too low."]}}} => /a=Too low., ?n=Too low.
        {"message":{"a":"Missing from the body"}} => /a=Missing from the body
        # zod's three trees, and Mongoose
        {"formErrors":["No pair"],"fieldErrors":{"a":["Required"]}} => =No pair, /a=Required
        {"_errors":[],"a":{"_errors":[],"0":{"_errors":["Too low"]}}} => /a/0=Too low
        {"errors":[],"properties":{"a":{"errors":[],"items":[null,{"errors":["Required"]}]}}} => /a/1=Required
        {"errors":{"a.b":{"message":"Bad","kind":"min","path":"b","value":"mine"}},"message":"Failed"} => /a/b=Bad (min)
        # Spring's usual handler, ASP.NET Core and Web API
        {"a":"must not be blank","title":"is too long"} => /a=must not be blank, /title=is too long
        {"title":"Failed","status":400,"errors":{"$.a[0]":["Bad"],"":["No body"]}} => /a/0=Bad, =No body
        {"Message":"Failed","ModelState":{"o.A":["Bad"]}} => /o/A=Bad
        # Rails, Laravel, CodeIgniter, JSend and ozzo
        {"errors":{"a":["taken"],"base":["Closed"]}} => /a=taken, =Closed
        {"a":[{"error":"too_short","value":"mine"}]} => /a=too_short (too_short)
        {"message":"Failed","errors":{"a.0.b":["Bad"]},"old":{"tags":["my own words"]}} => /a/0/b=Bad
        {"status":400,"error":400,"messages":{"a":"Fill it in"}} => /a=Fill it in
        {"status":"fail","data":{"a":"An a is required"}} => /a=An a is required
        {"errors":{"a":"required","b":{"c":"cannot be blank"}}} => /a=required, /b/c=cannot be blank
        {"errors":[{"a":"is taken"}]} => /a=is taken
        # Handlers of a service's own
        {"a":["taken"],"b":["Too low."]} => /a=taken, /b=Too low.
        {"success":false,"detail":"Failed","a":["Too low."],"cities":["New York"]} => /a=Too low.
        {"error":"Validation failed","details":{"a":["Falsches Format"]}} => /a=Falsches Format
        {"message":"Failed","details":[{"field":"a","issue":"Bad"}]} => /a=Bad
        "#,
    );
}

#[test]
fn a_field_may_have_any_name() {
    let names = "description code data input type title status reason body cause param result id";
    for name in names.split(' ') {
        let alone = reply(400, &json!({ name: ["This is required."] }).to_string());
        assert_eq!(listed(&alone), format!("/{name}=This is required."));
        assert_eq!(alone.message(), Some(&*format!("{name}: This is required.")));
        assert_eq!((alone.code(), alone.param(), alone.upstream_type()), (None, None, None));
    }
    for name in names.split(' ').chain(["message", "detail", "error", "details"]) {
        let map = format!(r#"{{"{name}":["This is required."],"a":["Too low."]}}"#);
        for body in [format!(r#"{{"errors":{map}}}"#), map] {
            assert_eq!(fields(&body), format!("/{name}=This is required., /a=Too low."));
        }
    }
    let bare = reply(400, r#"{"errors":{"title":"is required","code":"is invalid"}}"#);
    assert_eq!((bare.message(), bare.code()), (Some("title: is required; code: is invalid"), None));
}

#[test]
fn other_objects_are_not_taken_for_fields() {
    check_table(
        fields,
        r#"
        {"errors":["no room","no time"]} => -
        {"non_field_errors":["No pair."]} => -
        {"errors":{"detail":"no room"}} => -
        {"errors":{"message":"no room","requestId":"abc"}} => -
        {"errors":[{"name":"TypeError","message":"no room"}]} => -
        {"errors":[{"message":"no room","path":["a"],"locations":[{"line":1}]}]} => -
        [{"status":500,"message":"no room","path":"/widgets"}] => -
        {"message":"no room","details":{"cities":["New York"]}} => -
        {"message":"no room","data":{"name":"Two Words"}} => -
        {"message":"no room","hint":"you must wait"} => -
        {"errors":["no room"],"warnings":["old client"]} => -
        {"name":"Two Words"} => -
        {"stack":["Error: not so","    at a (/srv/a.js:1:2)"]} => -
        {"errors":{"a":{"value":"Two Words","rule":"max"}}} => -
        "#,
    );
    assert_eq!(listed(&reply(403, r#"{"why":"not allowed"}"#)), "-");
}

#[test]
fn the_message_names_the_fields_unless_the_upstream_wrote_one() {
    check_table(
        |body| reply(422, body).message().unwrap_or_default().to_owned(),
        r#"
        {"detail":[{"loc":["body","a",0],"msg":"Needed"},{"loc":["query","n"],"msg":"Needed"}]} => a.0: Needed; n: Needed
        {"detail":[{"loc":["body"],"msg":"Needed"}]} => body: Needed
        {"password":["This field is required."],"non_field_errors":["No pair."]} => password: This field is required.; No pair.
        {"details":[{"message":"\"a\" is required","path":["a"]}]} => "a" is required
        {"title":"Bad Request","status":400,"errors":{"a":["Bad"]}} => a: Bad
        {"message":"Bad Request","errors":{"a":["Bad"]}} => a: Bad
        {"message":"Check the form","errors":{"a":["Bad"]}} => Check the form
        {"non_field_errors":["No pair."]} => No pair.
        "#,
    );
}

#[test]
fn neither_a_rejected_value_nor_a_key_goes_out() {
    check_table(
        fields,
        r#"
        {"details":[{"message":"\"a\" with value \"mine\" fails","path":["a"],"context":{"value":"mine"}}]} => /a="a" with value "[redacted]" fails
        [{"field":"a","message":"must be an email","rejectedValue":"email"}] => /a=must be an email
        {"sk-abcd1234efgh5678":["Ask 10.0.0.1 for sk-abcd1234efgh5678"]} => /[redacted]=Ask [upstream] for [redacted]
        {"a":["Too low.\n    at check (/srv/a.js:1:2)"]} => /a=Too low.
        "#,
    );
}

#[test]
fn the_list_and_its_nesting_are_bounded() {
    let many: Value = (0..2000).map(|n| (format!("f{n}"), json!(["Too low."]))).collect();
    let fault = reply(400, &many.to_string());
    assert_eq!(fault.extension("errors").and_then(Value::as_array).map(Vec::len), Some(100));
    assert_eq!(fault.message().map(|message| message.chars().count()), Some(1024));

    let nested =
        |depth| format!(r#"{}["Too low."]{}"#, r#"{"a":"#.repeat(depth), "}".repeat(depth));
    assert_eq!(fields(&nested(16)), format!("{}=Too low.", "/a".repeat(16)));
    assert_eq!(fields(&nested(17)), "-");

    let long = json!({ "x".repeat(30_000): vec!["Too low."; 2000] });
    assert_eq!(fields(&long.to_string()), ["/…=Too low."; 100].join(", "));
}
