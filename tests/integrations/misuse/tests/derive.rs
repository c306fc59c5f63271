//! What the compiler says about a misuse of `#[derive(IntoFault)]`.

#[test]
fn each_misuse_is_named_where_it_is_written() {
    trybuild::TestCases::new().compile_fail("tests/cases/*.rs");
}
