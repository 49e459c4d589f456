// The container's health check. The image has no curl.
const response = await fetch(`http://127.0.0.1:${process.env.PORT?.trim() || 3000}/health`).catch(() => undefined)
process.exit(response?.ok ? 0 : 1)
