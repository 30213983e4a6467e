<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>ecgtorch</groupId>
  <artifactId>ecgtorch-android</artifactId>
  <version>0.2.0</version>
  <description>Runs a file that ecgtorch exported on long recordings and live streams.</description>

  <properties>
    <project.build.sourceEncoding>UTF-8</project.build.sourceEncoding>
    <kotlin.version>2.2.21</kotlin.version>
    <kotlin.compiler.daemon>false</kotlin.compiler.daemon> <!-- it would outlive the build -->
    <onnxruntime.version>1.24.2</onnxruntime.version>
  </properties>

  <dependencies>
    <!-- The app brings both. onnxruntime-android has the same Java API as this desktop build. -->
    <dependency>
      <groupId>org.jetbrains.kotlin</groupId>
      <artifactId>kotlin-stdlib</artifactId>
      <version>${kotlin.version}</version>
      <scope>provided</scope>
    </dependency>
    <dependency>
      <groupId>com.microsoft.onnxruntime</groupId>
      <artifactId>onnxruntime</artifactId>
      <version>${onnxruntime.version}</version>
      <scope>provided</scope>
    </dependency>

    <dependency>
      <groupId>org.jetbrains.kotlin</groupId>
      <artifactId>kotlin-test-junit5</artifactId>
      <version>${kotlin.version}</version>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>org.json</groupId>
      <artifactId>json</artifactId>
      <version>20250517</version>
      <scope>test</scope>
    </dependency>
    <dependency> <!-- for the example in docs/android.md -->
      <groupId>org.jetbrains.kotlinx</groupId>
      <artifactId>kotlinx-coroutines-core-jvm</artifactId>
      <version>1.10.2</version>
      <scope>test</scope>
    </dependency>
  </dependencies>

  <build>
    <finalName>${project.artifactId}</finalName>
    <plugins>
      <plugin>
        <groupId>org.jetbrains.kotlin</groupId>
        <artifactId>kotlin-maven-plugin</artifactId>
        <version>${kotlin.version}</version>
        <configuration>
          <jvmTarget>1.8</jvmTarget>
          <languageVersion>2.0</languageVersion>
          <apiVersion>2.0</apiVersion>
        </configuration>
        <executions>
          <execution>
            <id>library</id>
            <goals><goal>compile</goal></goals>
            <configuration>
              <sourceDirs><dir>src/main/kotlin</dir></sourceDirs>
              <args>
                <arg>-Xexplicit-api=strict</arg>
                <arg>-Xjdk-release=1.8</arg>
                <arg>-Werror</arg>
              </args>
            </configuration>
          </execution>
          <execution>
            <id>tests</id>
            <goals><goal>test-compile</goal></goals>
            <configuration>
              <sourceDirs>
                <dir>src/test/kotlin</dir>
                <dir>target/from-docs</dir>
              </sourceDirs>
            </configuration>
          </execution>
        </executions>
      </plugin>
      <plugin> <!-- fails the build on any class or method that Android 7.0 (minSdk 24) lacks -->
        <groupId>org.codehaus.mojo</groupId>
        <artifactId>animal-sniffer-maven-plugin</artifactId>
        <version>1.24</version>
        <configuration>
          <signature>
            <groupId>net.sf.androidscents.signature</groupId>
            <artifactId>android-api-level-24</artifactId>
            <version>7.0_r2</version>
          </signature>
        </configuration>
        <executions>
          <execution>
            <phase>process-classes</phase>
            <goals><goal>check</goal></goals>
          </execution>
        </executions>
      </plugin>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <version>3.5.4</version>
        <configuration>
          <argLine>-Xmx192m -XX:TieredStopAtLevel=1</argLine>
          <failIfNoTests>true</failIfNoTests>
        </configuration>
      </plugin>
      <plugin>
        <artifactId>maven-jar-plugin</artifactId>
        <version>3.4.2</version>
      </plugin>
      <plugin> <!-- the benchmarks ask it for the class path -->
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.8.1</version>
      </plugin>
    </plugins>
  </build>
</project>
