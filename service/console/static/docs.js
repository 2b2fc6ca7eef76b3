// The API reference. Without `validatorUrl: null`, Swagger UI may call a validator on the internet.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", deepLinking: true, validatorUrl: null });
