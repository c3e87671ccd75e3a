import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch } from './processes.js';

export const NGINX = '/usr/sbin/nginx';

/** nginx as one process that writes only to `directory`, with `site` as its http block. */
export function launchNginx(directory, site, program = NGINX) {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  const config = `
    daemon off;
    master_process off;
    ${process.geteuid() === 0 ? 'user root;' : ''}
    pid nginx.pid;
    events { worker_connections 16384; }
    http {
      access_log off;
      ${temporary.map((name) => `${name}_temp_path ${name};`).join('\n')}
      ${site}
    }`;
  writeFileSync(join(directory, 'nginx.conf'), config);
  return launch(program, ['-p', directory, '-c', 'nginx.conf', '-e', 'stderr']);
}
