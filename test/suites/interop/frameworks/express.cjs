// Answers with the rule of the route that Express picks: node express.cjs PORT
const app = require('express')();
const answer = (rule) => (_request, response) => response.send(rule);

app.get('/healthz', answer('public'));
app.use('/public', answer('public'));
app.use(['/admin', '/api/v1/tenants/:id/admin'], answer('orders-admin'));
app.use(answer('orders'));
app.listen(process.argv[2], '127.0.0.1');
