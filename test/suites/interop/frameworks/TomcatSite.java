import jakarta.servlet.http.HttpServlet;
import jakarta.servlet.http.HttpServletRequest;
import jakarta.servlet.http.HttpServletResponse;
import java.io.IOException;
import org.apache.catalina.startup.Tomcat;

/** Answers with the rule for the path as Tomcat reads it: java TomcatSite.java PORT */
public class TomcatSite extends HttpServlet {
  @Override
  protected void doGet(HttpServletRequest request, HttpServletResponse response)
      throws IOException {
    String path = request.getPathInfo();
    boolean isPublic = path.matches("(?s)/healthz|/public(/.*)?");
    boolean isAdmin = path.matches("(?s)(/api/v1/tenants/[^/]+)?/admin(/.*)?");
    response.getWriter().print(isPublic ? "public" : isAdmin ? "orders-admin" : "orders");
  }

  public static void main(String[] args) throws Exception {
    Tomcat tomcat = new Tomcat();
    tomcat.setPort(Integer.parseInt(args[0]));
    tomcat.getConnector().setProperty("address", "127.0.0.1");
    // Its loosest settings. By default it refuses such paths.
    tomcat.getConnector().setEncodedSolidusHandling("decode");
    tomcat.getConnector().setAllowBackslash(true);
    Tomcat.addServlet(tomcat.addContext("", null), "site", new TomcatSite()).addMapping("/*");
    tomcat.start();
    tomcat.getServer().await();
  }
}
