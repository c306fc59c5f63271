"""Flask, with its own pages and marshmallow's validation."""

from flask import Flask, abort, request
from marshmallow import Schema, fields

app = Flask(__name__)


class Line(Schema):
    qty = fields.Integer(required=True)


class Order(Schema):
    email = fields.Email(required=True)
    lines = fields.List(fields.Nested(Line))


@app.post("/orders")
def create_order() -> tuple[dict[str, list[str]], int]:
    return Order().validate(request.get_json()), 422


@app.get("/sold")
def sold() -> str:
    abort(409, 'The "blue" one is sold & gone')


@app.get("/shelves/")
def shelves() -> str:
    return request.url


@app.get("/crash")
def crash() -> str:
    raise OSError("/srv/private/ledger.db is locked")
