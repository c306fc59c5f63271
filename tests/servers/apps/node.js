// Serves Express and Fastify, each on a free port, and prints their addresses.

import { once } from "node:events";
import { readFile } from "node:fs/promises";

import express from "express";
import { body, query, validationResult } from "express-validator";
import Fastify from "fastify";
import Joi from "joi";
import { z } from "zod";

const app = express().use(express.json());
const checks = [
  body("password").isLength({ min: 16 }),
  body("lines.*.qty").isInt({ min: 1 }).withMessage("must be above zero"),
  query("limit").isInt(),
];
app.post("/validator", checks, (request, response) => {
  response.status(400).json({ errors: validationResult(request).array() });
});
app.post("/zod", (request, response) => {
  const order = z.object({ email: z.email(), lines: z.array(z.object({ qty: z.int().min(1) })) });
  response.status(400).json({ success: false, error: order.safeParse(request.body).error });
});
app.post("/joi", (request, response) => {
  const order = Joi.object({ email: Joi.string().required(), password: Joi.string().regex(/^\d+$/) });
  const options = { abortEarly: false, allowUnknown: true };
  response.status(422).json(order.validate(request.body, options).error);
});
app.get("/private", () => {
  throw Object.assign(new Error("Only members may look"), { status: 403 });
});
app.get("/file", (request, response) => response.sendFile("/srv/private/missing.txt"));
app.get("/crash", () => readFile("/srv/private/ledger.db"));

const fastify = Fastify({ ajv: { customOptions: { allErrors: true } } });
const schema = {
  body: {
    type: "object",
    required: ["email"],
    properties: { email: { type: "string" }, password: { type: "string", minLength: 16 } },
  },
};
fastify.post("/orders", { schema }, async () => "created");
fastify.post("/ajv", { schema, attachValidation: true }, async (request, reply) =>
  reply.code(422).send({ errors: request.validationError.validation }),
);
fastify.get("/sold", async (request, reply) =>
  reply.code(409).type("application/problem+json").send({
    type: "https://shop.example/sold-out",
    title: "Sold out",
    status: 409,
    detail: "The last blue one has gone.",
    colours: ["red"],
  }),
);
fastify.get("/crash", () => readFile("/srv/private/ledger.db"));

const server = app.listen(0, "127.0.0.1");
await once(server, "listening");
await fastify.listen({ port: 0, host: "127.0.0.1" });
const address = (listener) => `127.0.0.1:${listener.address().port}`;
console.log(`listening express=${address(server)} fastify=${address(fastify.server)}`);
